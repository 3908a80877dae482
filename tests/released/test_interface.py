"""Every name, argument, default and flag of every release is still there."""

import pytest
import typer

import hsmm_stan as hs
from hsmm_stan.cli import app
from tests.released import interface
from tests.released.release import RELEASES

pytestmark = pytest.mark.filterwarnings("ignore::hsmm_stan.errors.HSMMWarning")


def broken(release):
    released = interface.from_text((release.folder / "interface.txt").read_text("utf-8"))
    return interface.breaks(released, interface.describe(release))


@pytest.mark.parametrize("release", RELEASES, ids=lambda release: release.version)
def test_nothing_released_is_lost_or_changed(release):
    assert broken(release) == []


def test_damage_to_the_package_is_found(monkeypatch):
    release = RELEASES[0]
    monkeypatch.setattr(hs.dwell, "__all__", [name for name in hs.dwell.__all__ if name != "Free"])
    monkeypatch.setitem(hs.HSMM.fit.__kwdefaults__, "chains", 3)
    monkeypatch.delattr(hs.Evidence, "reliable")
    monkeypatch.delattr(type(release.fit("maximum-likelihood")), "aic")
    monkeypatch.setattr(type(release.fit("spline-shared")), "bouts", lambda self, y=None: None, raising=False)
    assert {
        "dwell.Free: lost",
        "HSMM.fit: the default of chains was 4 and is 3",
        "Evidence has: lost reliable",
        "HSMM.fit_ml() has: lost aic",
        "SplineHMM.fit().bouts: lost the argument draws",
    } <= set(broken(release))


@pytest.mark.parametrize(
    ("changed", "breaks"),
    [
        (lambda a, b=1, *, c=2, **rest: 0, False),
        (lambda a=0, b=1, new=3, *, newer=4, c=2, **others: 0, False),
        (lambda a, *, c=2, **rest: 0, True),
        (lambda a, new=3, b=1, *, c=2, **rest: 0, True),
        (lambda a, *, b=1, c=2, **rest: 0, True),
        (lambda a, /, b=1, *, c=2, **rest: 0, True),
        (lambda a, b=None, *, c=2, **rest: 0, True),
        (lambda a, b=1, *, c, **rest: 0, True),
        (lambda a, b=1, *, c=2, new, **rest: 0, True),
        (lambda a, b=1, *, c=2: 0, True),
        (lambda renamed, b=1, *, c=2, **rest: 0, True),
    ],
)
def test_a_signature_may_only_gain_optional_arguments(changed, breaks):
    assert bool(interface.breaks({"f": "(a, b=1, *, c=2, **rest)"}, {"f": interface.signature(changed)})) == breaks


def test_damage_to_the_command_line_is_found():
    command = typer.main.get_command(app)
    before = interface.of_command(command)
    options = {flag: option for option in command.commands["fit"].params for flag in option.opts}
    del command.commands["doctor"]
    command.commands["fit"].params.remove(options["--chains"])
    options["--seed"].default = 5
    options["-o"].opts.remove("-o")
    broken = {problem.partition(":")[0] for problem in interface.breaks(before, interface.of_command(command))}
    assert {name for name in broken if not name.startswith("hsmm-stan doctor --")} == {
        "hsmm-stan doctor",
        "hsmm-stan fit --chains",
        "hsmm-stan fit --seed",
        "hsmm-stan fit -o",
    }
