from pathlib import Path

from hsmm_stan import cli, demo
from tests.cli.support import TINY, run


def run_demo(line):
    return run(line, command=lambda words: cli.run(demo.app, words, "demo"))


def test_the_demo_replaces_its_own_output_and_nobody_elses():
    Path("demo-output").mkdir()
    Path("demo-output/report.html").write_text("earlier")
    assert "another folder" in run_demo(TINY).err

    Path("demo-output/simulated-activity.csv").write_text("earlier")
    ran = run_demo(TINY)
    lines = ran.out.splitlines()
    assert ran.status == 0 and "simulated" in lines[0] and lines[-1].endswith("report.html")
    assert all(f"3 states, {name} " in ran.out for name in ("geometric", "poisson", "negative-binomial"))
    assert "These data are simulated" in Path("demo-output/report.html").read_text("utf-8")
    assert Path("demo-output/comparison.png").read_bytes().startswith(b"\x89PNG")
