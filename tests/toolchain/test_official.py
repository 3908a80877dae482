"""The official toolchain through the real cmdstanpy and bridgestan, against installations whose `make` is a script."""

import pytest

from hsmm_stan.errors import ToolchainError
from hsmm_stan.toolchain import build, builds

# Its product is a record of its arguments, followed by the user header and the overridden file that it could see.
MAKE = """#!/bin/sh
[ -e broken ] && { echo "x.hpp:1: error: broken installation"; exit 2; }
for target; do :; done
source=$(dirname "$target")
{ pwd; echo "$@"; cat "$source/cpp/user_header.hpp" "$source/cpp/kernel/square.hpp" "$source"/functions/*; } > "$target"
"""


@pytest.fixture
def homes(workshop, tmp_path, monkeypatch):
    homes = {"CMDSTAN": tmp_path / "cmdstan", "BRIDGESTAN": tmp_path / "bridgestan"}
    for variable, home in homes.items():
        (home / "bin").mkdir(parents=True)
        for script, text in [(home / "bin/stanc", "#!/bin/sh\n"), (tmp_path / "make", MAKE)]:
            script.write_text(text)
            script.chmod(0o755)
        monkeypatch.setenv(variable, str(home))
    (homes["CMDSTAN"] / "makefile").write_text("CMDSTAN_VERSION := 2.37.0\n")
    (homes["BRIDGESTAN"] / "Makefile").touch()
    monkeypatch.setenv("MAKE", str(tmp_path / "make"))
    monkeypatch.setenv("HSMM_STAN_TOOLCHAIN", "official")
    return homes


def test_both_artefacts_get_the_kernel_and_the_overrides(homes, capsys):
    overrides = {"functions/shift.stan": "real shift() { return 42; }"}
    artefacts = build("toy", sampler=True, overrides=overrides)
    for path, home in [(artefacts.library, homes["BRIDGESTAN"]), (artefacts.sampler, homes["CMDSTAN"])]:
        record = path.read_text()
        assert record.startswith(str(home.resolve()))
        for wanted in ("USER_HEADER=", "--allow-undefined", '"toy.hpp"', '"kernel.cpp"', "toy_square", "return 42"):
            assert wanted in record
    capsys.readouterr()
    assert build("toy", sampler=True, overrides=overrides) == artefacts
    assert capsys.readouterr().err == ""


def test_a_failed_make_is_reported_briefly(homes):
    (homes["BRIDGESTAN"] / "broken").touch()
    with pytest.raises(ToolchainError, match="broken installation") as caught:
        build("toy")
    assert "Traceback" not in str(caught.value)


@pytest.mark.parametrize(
    ("missing", "remedy"),
    [
        ("cmdstan/makefile", "install_cmdstan"),
        ("bridgestan/Makefile", "Set BRIDGESTAN"),
        ("bridgestan/bin/stanc", "make bin/stanc"),
        ("make", "Install GNU make"),
    ],
)
def test_what_is_missing_is_named_and_not_downloaded(homes, tmp_path, missing, remedy):
    (tmp_path / missing).unlink()
    with pytest.raises(ToolchainError, match=remedy):
        build("toy")


def test_an_old_cmdstan_is_refused(homes):
    (homes["CMDSTAN"] / "makefile").write_text("CMDSTAN_VERSION := 2.33.1\n")
    with pytest.raises(ToolchainError, match=r"2\.35 or later"):
        build("toy")


def test_it_is_the_default_only_without_httpstan(homes, monkeypatch):
    monkeypatch.delenv("HSMM_STAN_TOOLCHAIN")
    monkeypatch.setattr(builds, "find_spec", lambda name: None)
    assert builds.find_stan().describe().startswith("official")
    (homes["CMDSTAN"] / "makefile").unlink()
    with pytest.raises(ToolchainError, match=r"pip install httpstan.*install_cmdstan"):
        builds.find_stan()
    monkeypatch.setenv("HSMM_STAN_TOOLCHAIN", "offical")
    with pytest.raises(ToolchainError, match="'bundled' or 'official'"):
        builds.find_stan()
