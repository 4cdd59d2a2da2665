"""The prompts that ship, and an operator's own as people save them."""

import struct
import wave

import numpy as np
import pytest
import soundfile

from reprise.media.prompts import wav
from reprise.media.prompts.library import SHIPPED, Prompts, shipped
from reprise.ops.config.review import review
from reprise.ops.datadir import DataDir
from reprise.runtime.service import Runtime
from reprise.runtime.settings.changes import changed, needing_a_restart
from reprise_contracts.prompts import SENTENCES, digit_names, number_names


def sine(hertz=700, rate=8000, seconds=0.5):
    return 0.25 * np.sin(2 * np.pi * hertz * np.arange(int(rate * seconds)) / rate)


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
    ("rate", "channels", "form", "subtype"),
    [
        (8000, [1], "WAV", "PCM_U8"),
        (8000, [1], "WAV", "ALAW"),
        (8000, [1], "WAV", "GSM610"),
        (11025, [1], "WAV", "IMA_ADPCM"),
        (16000, [1], "WAV", "PCM_16"),
        (44100, [1, 1], "WAV", "PCM_16"),
        (44100, [0, 1], "WAV", "FLOAT"),
        (48000, [1, -1], "WAVEX", "PCM_24"),
        (96000, [1, 1], "RF64", "PCM_32"),
    ],
)
def test_a_recording_sounds_the_same_however_it_was_saved(tmp_path, rate, channels, form, subtype):
    path = tmp_path / "a.wav"
    soundfile.write(path, np.outer(sine(rate=rate), channels), rate, subtype, format=form)
    sound = wav.read(path)
    assert sound.rate == (8000 if rate == 8000 else 16000)
    assert pitch(sound) == 700
    assert (sound.seconds, level(sound)) == pytest.approx((0.5, 0.25), rel=0.15)


def test_what_is_too_high_for_a_call_is_removed_and_not_folded_down(tmp_path):
    soundfile.write(tmp_path / "a.wav", sine(15_000, 44100) + sine(700, 44100) / 10, 44100)
    assert level(wav.read(tmp_path / "a.wav")) == pytest.approx(0.025, rel=0.05)


def test_a_file_that_was_written_to_a_pipe_is_read_to_its_end(tmp_path):
    soundfile.write(path := tmp_path / "a.wav", sine(), 8000)
    whole, unknown = path.read_bytes(), struct.pack("<I", 0xFFFFFFFF)
    path.write_bytes(whole[:4] + unknown + whole[8:40] + unknown + whole[44:])
    assert wav.read(path).seconds == 0.5


def test_names_are_taken_as_people_type_them_and_a_desktops_files_are_ignored(folder):
    for name in ("Call_Absent.WAV", "call busy.wav.wav"):
        soundfile.write(folder / name, sine(), 8000)
    for name in ("._call-absent.wav", ".DS_Store", "Thumbs.db", "notes.txt", "call-busy.mp3"):
        (folder / name).write_bytes(b"?")
    assert set(reviewed(folder).settings.prompts.files) == {"call-absent", "call-busy"}


def test_check_names_every_bad_file_and_why(folder):
    for name in ("call-absnet", "call-busy", "Call_Busy", "call-failed"):
        soundfile.write(folder / f"{name}.wav", sine(), 8000)
    (folder / "call-failed.wav").write_bytes((folder / "call-busy.wav").read_bytes()[:4000])
    soundfile.write(folder / "code-on.wav", sine() * 0, 8000)
    soundfile.write(folder / "code-off.wav", sine(seconds=61), 8000)
    with wave.open(str(folder / "code-to.wav"), "wb") as file:
        file.setparams((1, 2, 8000, 0, "NONE", ""))
    (folder / "code-dnd.wav").write_text("<html>Not found</html>")
    (folder / "code-waiting.m4a").write_bytes(b"?")
    expected = {
        "call-absnet.wav": "did you mean call-absent?",
        "Call_Busy.wav": "are both call-busy",
        "call-failed.wav": "cut short",
        "code-on.wav": "holds no sound",
        "code-to.wav": "holds no sound",
        "code-off.wav": "it lasts 61.0 s",
        "code-dnd.wav": "cannot be read as sound",
        "code-waiting.m4a": "export it as a .wav file",
    }
    faults = reviewed(folder).faults
    assert len(faults) == len(expected)
    for name, words in expected.items():
        assert any(name in each and words in each for each in faults), (name, faults)


def test_check_names_a_folder_that_is_missing_or_one_too_high(folder):
    (folder / "en").mkdir()
    soundfile.write(folder / "en" / "call-busy.wav", sine(), 8000)
    assert f"but {folder / 'en'} has" in reviewed(folder).faults[0]
    folder.rename(folder.with_name("other"))
    assert "own cannot be read (No such file" in reviewed(folder).faults[0]


def test_a_reload_takes_new_recordings_and_nothing_changes_before_it(folder, tmp_path):
    data = DataDir(tmp_path / "data")
    data.create()
    soundfile.write(folder / "call-busy.wav", sine(700), 8000)
    data.write_settings(reviewed(folder).settings)
    soundfile.write(folder / "call-busy.wav", sine(440), 8000)
    soundfile.write(folder / "number-2.wav", sine(1150), 8000)
    runtime = Runtime(old := data.settings(), b"", None, None, None)
    prompts = Prompts(runtime)
    assert pitch(prompts("call-busy")) == 700 and prompts("number-2") is shipped("number-2")

    data.write_settings(reviewed(folder).settings)
    new = data.settings()
    assert changed(old, new) == ["prompts"] and not needing_a_restart(old, new)
    runtime.prepare_for(new)()
    assert pitch(prompts("call-busy")) == 440 and pitch(prompts.number(42)[1]) == 1150
