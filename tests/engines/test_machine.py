"""What the machine offers."""

import logging
import shutil
import sys
from types import SimpleNamespace

import pytest
from ray._private import services, utils

from nanscale.engines import machine

GB = 10**9


@pytest.mark.parametrize(
    ("platform", "shared", "expected"),
    [
        ("darwin", 0, 2**31),
        ("linux", 64 * 2**20, 10 * GB),  # Docker's default.
        ("linux", 20 * GB, 19 * GB),
        ("linux", 64 * GB, 32 * GB),
    ],
)
def test_ray_accepts_the_largest_object_store(tmp_path, monkeypatch, platform, shared, expected):
    def ask_ray(n_bytes):
        services.determine_plasma_store_config(n_bytes, temp_dir=str(tmp_path))

    monkeypatch.setattr(sys, "platform", platform)
    monkeypatch.setattr(shutil, "disk_usage", lambda _: SimpleNamespace(free=shared))
    monkeypatch.setattr(utils, "get_shared_memory_bytes", lambda: shared)
    monkeypatch.setattr(machine, "total_memory", lambda: 64 * GB)
    for name in ("ray._common.utils", "ray._private.utils"):  # It has moved between versions.
        if hasattr(sys.modules.get(name), "get_system_memory"):
            monkeypatch.setattr(f"{name}.get_system_memory", lambda: 64 * GB)
    monkeypatch.setattr(services, "logger", logging.Logger("silent", logging.ERROR))
    assert machine.largest_object_store() == expected
    ask_ray(expected)
    if expected < 32 * GB:
        with pytest.raises(ValueError, match="configured object store size"):
            ask_ray(32 * GB)
