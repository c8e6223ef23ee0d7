"""The memory limit is the least of all that bind the process."""

import mmap

import pytest
from sklearn.gaussian_process import GaussianProcessRegressor
from sklearn.kernel_ridge import KernelRidge

from skaffine._data import memory
from skaffine.models import InterceptKernelRidge
from skaffine.sharing._registry import shared_fit_for

resource = pytest.importorskip("resource")
MB = 10**6
V1 = "groups/memory/{}memory.limit_in_bytes".format
V2 = "groups/{}memory.max".format
NO_LIMIT = 2**63 - 4096


@pytest.fixture
def system(tmp_path, monkeypatch):
    """Return a function that writes the files of an imagined system."""
    monkeypatch.setattr(memory, "_PROCESS", tmp_path / "process")
    monkeypatch.setattr(memory, "_CONTROL_GROUPS", tmp_path / "groups")

    def write(files, address_space=resource.RLIM_INFINITY):
        monkeypatch.setattr(resource, "getrlimit", lambda _: (address_space,) * 2)
        for name, content in files.items():
            (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
            (tmp_path / name).write_text(f"{content}\n")

    return write


@pytest.mark.parametrize(
    ("groups", "files"),
    [
        ("0::/a/b", {V2("a/b/"): 90 * MB, V2("a/"): 200 * MB}),
        ("0::/a/b", {V2("a/b/"): "max", V2("a/"): 90 * MB, V2("c/"): MB}),
        ("0::/a/b:c", {V2("a/b:c/"): 90 * MB}),
        ("0::/seen/from/the/host", {V2(""): 90 * MB}),
        ("5:cpu:/c\n4:memory:/a/b\n0::/", {V1("a/b/"): 90 * MB, V1("c/"): MB}),
        ("4:cpu,memory:/a/b", {V1("a/b/"): NO_LIMIT, V1("a/"): 90 * MB}),
        ("unreadable", {V1(""): 90 * MB}),
    ],
)
def test_the_tightest_enclosing_control_group_binds(system, groups, files):
    system({"process/cgroup": groups, **files})
    assert memory.total_memory() == 90 * MB


def test_without_limits_the_machine_binds(system):
    system({"process/cgroup": "0::/a", V2("a/"): "max"})
    assert 200 * MB < memory.total_memory() < NO_LIMIT


def test_the_unused_address_space_binds(system):
    system({}, address_space=90 * MB)
    assert memory.total_memory() == 90 * MB
    system({"process/statm": "100 7 7"}, address_space=90 * MB)
    assert memory.total_memory() == 90 * MB - 100 * mmap.PAGESIZE


@pytest.mark.parametrize(
    "model", [KernelRidge, InterceptKernelRidge, GaussianProcessRegressor]
)
def test_a_kernel_is_refused_from_its_row_count_alone(system, model):
    system({"process/cgroup": "0::/job", V2("job/"): 200 * MB})
    smoother, setting = shared_fit_for(model), model().get_params()
    smoother.check_memory(setting, 3000)
    with pytest.raises(MemoryError, match=r"4000 x 4000 kernel.*0\.2 GB.*Nystroem"):
        smoother.check_memory(setting, 4000)
