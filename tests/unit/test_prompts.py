"""The prompts that ship, and an operator's own as people save them."""

import struct
import subprocess
import wave

import numpy as np
import pytest
from tests.support import tones

from reprise.media.prompts import recording
from reprise.media.prompts.library import SHIPPED, Prompts, shipped
from reprise.ops.config.review import review
from reprise.ops.datadir import DataDir
from reprise.runtime.service import Runtime
from reprise.runtime.settings.changes import changed, needing_a_restart
from reprise_contracts.prompts import SENTENCES, digit_names, number_names


def sine(hertz=700, rate=8000, seconds=0.5):
    return 0.25 * np.sin(2 * np.pi * hertz * np.arange(int(rate * seconds)) / rate)


def save(path, sound, rate):
    tones.save_wav(path, (32768 * sound).astype(np.int16), rate)


def pitch(sound):
    return round(np.abs(np.fft.rfft(sound.samples, sound.rate)).argmax())


def level(sound):
    return np.sqrt(2 * np.square(sound.samples / 32768).mean())


@pytest.fixture
def folder(tmp_path):
    (tmp_path / "network.toml").write_text('domain = "a.example"\nprompts.folder = "own"\n')
    (tmp_path / "own").mkdir()
    return tmp_path / "own"


def reviewed(folder):
    return review(folder.parent / "network.toml")


def test_each_sentence_has_a_short_audible_recording_and_there_is_no_other():
    assert {each.stem for each in SHIPPED.iterdir()} == set(SENTENCES)
    assert sum(each.stat().st_size for each in SHIPPED.iterdir()) < 1_500_000
    for name in SENTENCES:
        assert 0.2 < shipped(name).seconds < 8 and level(shipped(name)) > 0.03, name


def test_numbers_are_said_as_in_english():
    def said(names):
        return " ".join(SENTENCES[name] for name in names)

    numbers = {0: "0", 13: "13", 40: "40", 21: "20 1", 300: "3 hundred", 10**6: "1 0 0 0 0 0 0"}
    numbers[12_105] = "12 thousand 1 hundred 5"
    assert {number: said(number_names(number)) for number in numbers} == numbers
    assert said(digit_names("+44 (0)-*#²")) == "plus 4 4 0 star hash"


@pytest.mark.parametrize(
    "options",
    [
        "-r 8000 -b 8",
        "-r 8000 -e a-law",
        "-r 11025",
        "-r 44100 -c 2",
        "-r 44100 -e float",
        "-r 48000 -c 2 -b 24",
        "-r 96000 -c 6 -b 32",
    ],
)
def test_a_recording_sounds_the_same_however_it_was_saved(tool, tmp_path, options):
    save(tmp_path / "a.wav", sine(rate=16000), 16000)
    subprocess.run([tool("sox"), "a.wav", *options.split(), "b.wav"], cwd=tmp_path, check=True)
    sound = recording.read(tmp_path / "b.wav")
    assert sound.rate == (8000 if "-r 8000 " in options else 16000)
    assert pitch(sound) == 700
    assert (sound.seconds, level(sound)) == pytest.approx((0.5, 0.25), rel=0.02)


def test_what_is_too_high_for_a_call_is_removed_and_not_folded_down(tmp_path):
    save(tmp_path / "a.wav", sine(15_000, 44100) + sine(700, 44100) / 10, 44100)
    assert level(recording.read(tmp_path / "a.wav")) == pytest.approx(0.025, rel=0.05)


def test_a_file_that_was_written_to_a_pipe_is_read_to_its_end(tmp_path):
    save(path := tmp_path / "a.wav", sine(), 8000)
    whole, unknown = path.read_bytes(), struct.pack("<I", 0xFFFFFFFF)
    path.write_bytes(whole[:4] + unknown + whole[8:40] + unknown + whole[44:])
    assert recording.read(path).seconds == 0.5


def test_names_are_taken_as_people_type_them_and_a_desktops_files_are_ignored(folder):
    for name in ("Call_Absent.WAV", "call busy.wav.wav"):
        save(folder / name, sine(), 8000)
    for name in ("._call-absent.wav", ".DS_Store", "Thumbs.db", "notes.txt", "call-busy.mp3"):
        (folder / name).write_bytes(b"?")
    assert set(reviewed(folder).settings.prompts.files) == {"call-absent", "call-busy"}


def test_check_names_every_bad_file_and_why(folder):
    for name in ("call-absnet", "call-busy", "Call_Busy", "call-failed"):
        save(folder / f"{name}.wav", sine(), 8000)
    (folder / "call-failed.wav").write_bytes((folder / "call-busy.wav").read_bytes()[:4000])
    save(folder / "code-on.wav", sine() * 0, 8000)
    save(folder / "code-off.wav", sine(seconds=61), 8000)
    with wave.open(str(folder / "code-to.wav"), "wb") as file:
        file.setparams((1, 2, 8000, 0, "NONE", ""))
    (folder / "code-dnd.wav").write_text("<html>Not found</html>")
    (folder / "code-waiting.m4a").write_bytes(b"?")
    expected = {
        "call-absnet.wav": "did you mean call-absent?",
        "Call_Busy.wav": "are both call-busy",
        "call-failed.wav": "cut short",
        "code-on.wav": "is silent",
        "code-to.wav": "holds no sound",
        "code-off.wav": "longer than the 60 s",
        "code-dnd.wav": "not a WAV file",
        "code-waiting.m4a": "export it as a .wav file",
    }
    faults = reviewed(folder).faults
    assert len(faults) == len(expected)
    for name, words in expected.items():
        assert any(name in each and words in each for each in faults), (name, faults)


def test_check_names_a_folder_that_is_missing_or_one_too_high(folder):
    (folder / "en").mkdir()
    save(folder / "en" / "call-busy.wav", sine(), 8000)
    assert f"but {folder / 'en'} has" in reviewed(folder).faults[0]
    folder.rename(folder.with_name("other"))
    assert "own cannot be read (No such file" in reviewed(folder).faults[0]


def test_a_reload_takes_new_recordings_and_nothing_changes_before_it(folder, tmp_path):
    data = DataDir(tmp_path / "data")
    data.create()
    save(folder / "call-busy.wav", sine(700), 8000)
    data.write_settings(reviewed(folder).settings)
    save(folder / "call-busy.wav", sine(440), 8000)
    save(folder / "number-2.wav", sine(1150), 8000)
    runtime = Runtime(old := data.settings(), b"", None, None, None)
    prompts = Prompts(runtime)
    assert pitch(prompts("call-busy")) == 700 and prompts("number-2") is shipped("number-2")

    data.write_settings(reviewed(folder).settings)
    new = data.settings()
    assert changed(old, new) == ["prompts"] and not needing_a_restart(old, new)
    runtime.prepare_for(new)()
    assert pitch(prompts("call-busy")) == 440 and pitch(prompts.number(42)[1]) == 1150
