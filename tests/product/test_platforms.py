"""Compilers, limits and libraries of other systems. Those systems are mocked: none of them is run."""

import importlib.util
import math
import os
import runpy
import shlex
import shutil
import sys
import tempfile
import threading
from types import SimpleNamespace
from xml.etree import ElementTree

import numpy as np
import pytest
from packaging.requirements import Requirement
from support import METHODS, ROOT, allowing, python, shipped

import compartc
from compartc.common import cache, machine, threads
from compartc.native.build import build_library, flags_for
from compartc.native.compiler import find_compiler
from compartc.native.library import Struct
from compartc.native.target import TARGETS

pytestmark = pytest.mark.skipif(os.name != "posix", reason="the mocks are shell scripts and POSIX paths")
GIB = 2**30


def script(path, body):
    path.write_text(f"#!/bin/sh\n{body}\n")
    path.chmod(0o755)
    return path


def never_built():
    return f"time: {{dt: 1, end: 1}}\ncompartments: {{X{os.urandom(8).hex()}: 7}}\n"


@pytest.fixture
def programs(tmp_path, monkeypatch):
    """The only folder on the PATH. It starts with a `clang` that is the real compiler, at a path that stays."""
    real = f'PATH={shlex.quote(os.environ["PATH"])} exec {shlex.join(find_compiler().command)} "$@"'
    name = f"test-compiler-{cache.digest([real])}"
    (tmp_path / "clang").symlink_to(cache.cached(name, lambda folder: script(folder / "real", real)) / "real")
    monkeypatch.delenv("CC", raising=False)
    monkeypatch.setenv("PATH", str(tmp_path))
    monkeypatch.setenv("COMPARTC_CFLAGS", "-O0")
    monkeypatch.setenv("COMPARTC_VECTORS", "baseline")
    monkeypatch.setitem(sys.modules, "ziglang", None)
    return tmp_path


def test_compilers_that_fail_give_way_to_the_next(programs):
    script(programs / "cc", f"echo >> '{programs}/calls'; echo 'no developer tools were found' >&2; exit 1")
    script(programs / "gcc", "exit 0")
    text = never_built()
    with pytest.warns(compartc.CompartcWarning, match=r'(?s)/cc failed.*no developer tools.*CC=".*/clang"'):
        sims = compartc.loads(text).simulate()
    assert [sims[name].tolist() for name in sims.keys()] == [[[7, 7]]]  # noqa: SIM118
    (programs / "calls").unlink()
    compartc.loads(text)
    assert not (programs / "calls").exists()


def test_when_no_compiler_works_each_is_heard_and_one_that_is_named_has_no_second(programs, monkeypatch):
    monkeypatch.setenv("CC", str(script(programs / "cc", "echo too old >&2; exit 1")))
    with pytest.raises(compartc.BuildError, match="too old"):
        compartc.loads(never_built())
    monkeypatch.delenv("CC")
    (programs / "clang").unlink()
    script(programs / "gcc", "exit 0")
    script(programs / "clang", "kill -9 $$")
    with pytest.raises(compartc.BuildError, match=r"(?s)too old.*wrote nothing.*signal 9.*GCC 8.*pip install ziglang"):
        compartc.loads(never_built())


def test_a_full_disk_is_named_and_another_cache_mends_it(programs, monkeypatch):
    full = 'case "$TMPDIR" in */full/*) echo "ld: final link failed: No space left on device" >&2; exit 1;; esac'
    monkeypatch.setenv("CC", str(script(programs / "cc", f'{full}\nexec {programs / "clang"} "$@"')))
    monkeypatch.setenv("COMPARTC_CACHE", str(programs / "full"))
    with pytest.raises(compartc.BuildError, match=r"cache .*full: No space left.*set COMPARTC_CACHE") as caught:
        compartc.loads(never_built())
    assert "GCC" not in str(caught.value) and not list((programs / "full").glob("building-*"))
    monkeypatch.setenv("COMPARTC_CACHE", str(programs / "roomy"))
    assert compartc.loads(never_built()).simulate().to_pandas().iloc[-1, -1] == 7


@pytest.mark.parametrize(
    ("said", "free", "message"),
    [
        ("Disk quota exceeded", GIB, "make room there"),
        ("Auf dem Gerät ist kein Speicherplatz mehr verfügbar", 4096, "make room there"),
        ("cc1: out of memory allocating 65536 bytes", GIB, "ran out of memory"),
    ],
)
def test_what_the_machine_lacks_is_not_blamed_on_the_compiler(said, free, message, programs, monkeypatch):
    monkeypatch.setenv("CC", str(script(programs / "cc", f"echo {said} >&2; exit 1")))
    monkeypatch.setattr(shutil, "disk_usage", lambda _: SimpleNamespace(total=GIB, free=free))
    with pytest.raises(compartc.BuildError, match=message) as caught:
        compartc.loads(never_built())
    assert "Install" not in str(caught.value)


@pytest.mark.parametrize(
    ("place", "delay", "told"),
    [("terminal", 0, True), ("notebook", 0, True), ("pipe", 0, False), ("terminal", 999, False)],
)
def test_long_compiling_says_so_where_someone_is_watching(place, delay, told, programs, monkeypatch, capsys):
    writes_nothing = 'for word; do [ "$last" = -o ] && : > "$word"; last=$word; done; exit 0'
    monkeypatch.setenv(
        "CC", str(script(programs / "cc", f"{shutil.which('sleep', path=os.defpath)} 0.2\n{writes_nothing}"))
    )
    monkeypatch.setenv("COMPARTC_CACHE", str(programs / "cache"))
    monkeypatch.setattr(threads, "_BAR_DELAY", delay)
    monkeypatch.setattr(sys.stderr, "isatty", lambda: place == "terminal")
    if place == "notebook":
        monkeypatch.setitem(sys.modules, "ipykernel", None)
    else:
        monkeypatch.delitem(sys.modules, "ipykernel", raising=False)
    before = set(threading.enumerate())
    for _ in range(2):  # the second is in the cache
        build_library("", TARGETS["baseline"])
    assert (
        capsys.readouterr().err
        == "compiling the runtime, which is done only once ...\ncompiling the model ...\n" * told
    )
    assert set(threading.enumerate()) <= before


def test_inference_works_where_numpys_default_integer_has_32_bits(monkeypatch):
    """As on Windows before NumPy 2."""

    def narrowing(function):
        def narrowed(*arguments, **keywords):
            made = function(*arguments, **keywords)
            typed = "dtype" in keywords or any(isinstance(a, type | np.dtype | np.ndarray) for a in arguments)
            ours = sys._getframe(1).f_globals["__name__"].startswith("compartc")
            return made.astype(np.int32) if ours and not typed and made.dtype == np.int64 else made

        return narrowed

    def results():
        towns, hospital = shipped("three_towns"), shipped("hospital")
        return [
            *(towns.pfilter(particles=500, seed=1, by=by).loglik for by in (False, "town")),
            towns.likelihood(estimate=["beta"], method="ode")([2.1, 2.0, 1.5]),
            *(towns.simulate(method=method, seed=1)["cases"].sum() for method in METHODS),
            hospital.simulate(seed=1).to_pandas().iloc[-1, 3:].sum(),
        ]

    with allowing("(collapsed|leaves out the randomness|cut back)"):
        expected = results()
        for name in ("array", "asarray", "arange", "full"):
            monkeypatch.setattr(np, name, narrowing(getattr(np, name)))
        assert results() == expected


def test_narrow_integers_are_widened_unless_c_writes_to_them():
    sparse = Struct("cc_sparse", starts=np.array([0, -2], np.int32), columns=np.arange(6, dtype=np.int16)[::2])
    assert [list(sparse.c.starts[0:2]), list(sparse.c.columns[0:3])] == [[0, -2], [0, 2, 4]]
    for kind, field in (("cc_job", "cancelled"), ("cc_filter", "started"), ("cc_likelihood", "roots")):
        with pytest.raises(TypeError):
            Struct(kind, **{field: np.zeros(1, np.int32)})
    for wrong in (np.zeros(1), np.zeros(1, np.uint64), np.zeros(1, bool)):
        with pytest.raises(TypeError):
            Struct("cc_sparse", starts=wrong)


def test_each_package_that_users_install_is_held_to_its_lowest_version():
    tool = runpy.run_path(str(ROOT / "tools" / "lowest_versions.py"))
    needed = [Requirement(line) for line in tool["requirements_of_users"]()]
    pins = dict(pin.split("==") for pin in tool["lowest"](tool["requirements_of_users"]()))
    assert {"numpy", "pandas", "cmaes", "dask"} <= pins.keys()
    assert all(f">={pins[requirement.name]}" in map(str, requirement.specifier) for requirement in needed)
    with pytest.raises(SystemExit, match="lowest version"):
        tool["lowest"](["numpy"])


@pytest.mark.parametrize(
    ("macros", "account", "vectors", "expected"),
    [
        ("__x86_64__ __clang__", '"/opt/zig" -cc1 -triple', "baseline", ["-mcpu=baseline"]),
        ("__aarch64__ __clang__", '"/opt/zig" -cc1 -triple', "baseline", ["-mcpu=baseline"]),
        ("__x86_64__ _WIN64", "gcc version 12", "avx2", ["-march=x86-64", "-Wa,-muse-unaligned-vector-move"]),
        ("__x86_64__ _WIN64", "gcc version 12", "baseline", ["-march=x86-64"]),
        ("__x86_64__ _WIN64 __clang__", "clang version 19", "avx2", ["-march=x86-64"]),
        ("__aarch64__", "gcc version 12", "baseline", []),
    ],
)
def test_each_kind_of_compiler_gets_its_own_flags(macros, account, vectors, expected, tmp_path, monkeypatch):
    mock = f"""case "$1" in -v) echo '{macros}'; echo '{account}' >&2;; *) echo "$@" > out;; esac"""
    monkeypatch.setenv("CC", str(script(tmp_path / "cc", mock)))
    arguments = [*flags_for(TARGETS[vectors]), "-o", "out"]
    find_compiler().run(arguments, tmp_path)
    assert (tmp_path / "out").read_text().split() == [*expected, *arguments]


@pytest.mark.parametrize("compiler", ["gcc -march=haswell", "zig"])
def test_a_real_compiler_builds_for_the_target_and_not_for_its_default(compiler, tmp_path, monkeypatch):
    there = importlib.util.find_spec("ziglang") if compiler == "zig" else shutil.which("gcc")
    if not there or os.uname().machine != "x86_64":
        pytest.skip("needs this compiler on x86-64")
    monkeypatch.setenv("CC", shlex.join([sys.executable, "-m", "ziglang", "cc"]) if compiler == "zig" else compiler)
    (tmp_path / "probe.c").write_text("#if defined(__SSE3__)\n#error built for a newer processor\n#endif\nint x;\n")
    find_compiler().run([*flags_for(TARGETS["baseline"]), "-c", "probe.c", "-o", "probe.o"], tmp_path)
    with pytest.raises(compartc.BuildError, match="built for a newer processor"):
        find_compiler().run([*flags_for(TARGETS["avx2"]), "-c", "probe.c", "-o", "probe.o"], tmp_path)


V2 = [("/", "all", "cgroup2 cgroup2 rw")]
V1 = [("/", "cpu", "cgroup cgroup rw,cpu,cpuacct"), ("/", "memory", "cgroup cgroup rw,memory")]
GROUPS = {
    "the root of v2": ("0::/", V2, {"all/cpu.max": "150000 100000", "all/memory.max": GIB}, (1.5, GIB)),
    "a job's step under v2": (
        "0::/slurm/job_7/step_0",
        V2,
        {"all/slurm/cpu.max": "300000 100000", "all/slurm/job_7/cpu.max": "max 100000"}
        | {"all/slurm/job_7/memory.max": 2 * GIB, "all/slurm/job_7/step_0/memory.max": "max"}
        | {"all/slurm/job_8/memory.max": 1},
        (3, 2 * GIB),
    ),
    "a job under v1, beside an idle v2": (
        "4:memory:/job_7/task\n3:cpu,cpuacct:/other\n0::/",
        V1 + V2,
        {"cpu/other/cpu.cfs_quota_us": 50000, "cpu/other/cpu.cfs_period_us": 100000, "cpu/cpu.cfs_quota_us": -1}
        | {"cpu/cpu.cfs_period_us": 100000, "memory/job_7/memory.limit_in_bytes": GIB}
        | {"memory/job_7/task/memory.limit_in_bytes": 2**63 - 4096, "memory/other/memory.limit_in_bytes": 1},
        (0.5, GIB),
    ),
    "a container that sees only its own part of v1": (
        "4:memory:/docker/1f/app",
        [("/docker/1f", "memory", "cgroup cgroup rw,memory")],
        {"memory/memory.limit_in_bytes": 3 * GIB, "memory/app/memory.limit_in_bytes": GIB},
        (math.inf, GIB),
    ),
    "no limit": ("0::/user", V2, {"all/user/cpu.max": "max 100000", "all/user/memory.max": "max"}, (math.inf,) * 2),
    "no control groups": ("", [], {}, (math.inf,) * 2),
}


@pytest.mark.parametrize("case", GROUPS)
def test_the_limits_of_the_processs_own_control_groups_are_found(case, tmp_path):
    memberships, mounts, files, expected = GROUPS[case]
    tree = tmp_path / "control groups"
    escaped = str(tree).replace(" ", r"\040")
    lines = [f"30 20 0:26 {root} {escaped}/{name} rw,nosuid shared:4 - {kind}\n" for root, name, kind in mounts]
    (tmp_path / "cgroup").write_text(memberships)
    (tmp_path / "mountinfo").write_text("".join(["20 1 8:1 / / rw - ext4 /dev/sda1 rw\n", *lines]))
    for name, value in files.items():
        (tree / name).parent.mkdir(parents=True, exist_ok=True)
        (tree / name).write_text(f"{value}\n")
    assert machine.group_limits(tmp_path) == machine.Limits(*expected)


@pytest.mark.parametrize(
    ("job", "cores", "memory"),
    [
        ({}, 40, 100 * GIB),
        ({"CPUS_PER_TASK": "4", "CPUS_ON_NODE": "8", "MEM_PER_CPU": "512"}, 4, 4 * GIB),
        ({"CPUS_ON_NODE": "8", "MEM_PER_NODE": "2048"}, 8, 2 * GIB),
        ({"CPUS_ON_NODE": "128", "MEM_PER_NODE": "0"}, 40, 100 * GIB),
    ],
)
def test_the_least_of_the_machine_its_groups_and_slurm_is_used(job, cores, memory, monkeypatch):
    monkeypatch.setattr(os, "environ", {f"SLURM_{name}": value for name, value in job.items()})
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: range(64), raising=False)
    monkeypatch.setattr(machine, "_physical_memory", lambda: 100 * GIB)
    monkeypatch.setattr(machine, "_own_group_limits", lambda: machine.Limits(39.5, 200 * GIB))
    assert (machine.usable_cores(), machine.usable_memory()) == (cores, memory)


def test_a_run_beyond_the_jobs_memory_is_refused(monkeypatch):
    monkeypatch.setenv("SLURM_MEM_PER_NODE", "100")
    with pytest.raises(compartc.DataError, match="limit that memory sets"):
        shipped("consett_sir").pfilter(particles=1_000_000)


def test_the_cache_needs_no_home_and_a_missing_temporary_folder_is_told(tmp_path, monkeypatch):
    def fail(error):
        def failing(*_, **__):
            raise error

        return failing

    monkeypatch.delenv("COMPARTC_CACHE")
    monkeypatch.setattr("platformdirs.user_cache_path", fail(RuntimeError("Could not determine home directory")))
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    assert cache.cache_folder().parent == tmp_path
    monkeypatch.setattr(tempfile, "gettempdir", fail(FileNotFoundError("No usable temporary directory")))
    with pytest.raises(compartc.BuildError, match="set COMPARTC_CACHE"):
        cache.cache_folder()


def test_a_forked_child_leaves_the_temporary_cache_to_its_parent():
    done = python("""
        import os, sys
        from compartc.common.cache import _throwaway
        folder = _throwaway()
        if not os.fork():
            sys.exit()
        os.wait()
        print(folder.is_dir(), folder, end="")
    """)
    kept, folder = done.stdout.split(" ", 1)
    assert kept == "True" and not os.path.lexists(folder)


@pytest.mark.parametrize("system", ["linux", "darwin"])
def test_a_graphviz_without_cairo_draws_svg_and_says_what_it_cannot(system, monkeypatch, tmp_path, capfd):
    graph, sir = pytest.importorskip("pygraphviz").AGraph, shipped("consett_sir")
    sir.diagram()
    draw = graph.draw
    # The real library is asked for a renderer that it lacks.
    monkeypatch.setattr(graph, "draw", lambda self, format: draw(self, format="svg" if format == "svg" else "svg:no"))
    monkeypatch.setattr(sys, "platform", system)
    assert "reports" in "".join(ElementTree.fromstring(sir.diagram()).itertext())
    assert "<img" in sir._repr_html_()
    assert ("not recognized" in capfd.readouterr().err) == (system != "darwin")
    with pytest.raises(compartc.BuildError, match=r"cannot write PDF; write the diagram as \.svg"):
        sir.diagram(tmp_path / "sir.pdf")


def test_without_pygraphviz_only_diagrams_are_lacking(folder):
    done = python(f"""
        import sys
        sys.modules["pygraphviz"] = None
        from compartc.cli import main
        file = {str(ROOT / "models" / "consett_sir.yaml")!r}
        print(*[main(["show", file, "-o", name]) for name in ("sir.tex", "sir.svg")])
    """)
    assert done.stdout.split() == ["0", "1"] and "pip install pygraphviz" in done.stderr


@pytest.mark.parametrize(
    ("system", "processor", "library", "has_wheel"),
    [
        ("linux", "x86_64", ("glibc", "2.36"), True),
        ("linux", "aarch64", ("glibc", "2.28"), True),
        ("darwin", "arm64", ("", ""), True),
        ("win32", "AMD64", ("", ""), True),
        ("win32", "ARM64", ("", ""), False),
        ("linux", "ppc64le", ("glibc", "2.36"), False),
        ("linux", "x86_64", ("glibc", "2.17"), False),
        ("linux", "x86_64", ("", ""), False),
        ("linux", "x86_64", ("musl", "1.2.5"), False),
    ],
)
def test_pygraphviz_is_required_just_where_it_has_a_wheel(system, processor, library, has_wheel, monkeypatch):
    given = {}
    monkeypatch.setitem(sys.modules, "setuptools", SimpleNamespace(setup=given.update))
    monkeypatch.setattr("platform.libc_ver", lambda: library)
    monkeypatch.setattr("sysconfig.get_config_var", lambda _: None)
    with monkeypatch.context() as patch:
        patch.setattr(sys, "platform", system)
        runpy.run_path(str(ROOT / "setup.py"))
    there = {"sys_platform": system, "platform_machine": processor}
    needed = {r.name for r in map(Requirement, given["install_requires"]) if not r.marker or r.marker.evaluate(there)}
    assert "numpy" in needed and ("pygraphviz" in needed) == has_wheel
