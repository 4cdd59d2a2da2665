"""Tests that need a private container engine. They run only when named, as the Makefile does."""

import os

import pytest

collect_ignore_glob = ["test_*.py"]


@pytest.fixture(scope="session", autouse=True)
def _private_engine():
    if os.environ.get("DOCKER_HOST") != "unix:///run/podman.sock":
        pytest.fail("These tests make and remove containers. Run them with `make test-deploy`.")
