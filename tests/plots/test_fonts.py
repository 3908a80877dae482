"""Names in scripts that Matplotlib's own font lacks."""

import warnings

import matplotlib.pyplot as plt
import pytest
from fontTools.fontBuilder import FontBuilder
from fontTools.pens.ttGlyphPen import TTGlyphPen
from matplotlib import font_manager

import hsmm_stan as hs
from hsmm_stan.plots import fonts

NAMES = ["休息", "活动"]


def write_font(path, characters):
    pen = TTGlyphPen(None)
    pen.moveTo((0, 0)), pen.lineTo((500, 700)), pen.lineTo((900, 0)), pen.closePath()
    glyphs = dict.fromkeys([".notdef", "triangle"], pen.glyph())
    builder = FontBuilder(1000, isTTF=True)
    builder.setupGlyphOrder(list(glyphs))
    builder.setupCharacterMap({ord(character): "triangle" for character in characters})
    builder.setupGlyf(glyphs)
    builder.setupHorizontalMetrics(dict.fromkeys(glyphs, (1000, 0)))
    builder.setupHorizontalHeader(ascent=800, descent=-200)
    builder.setupNameTable({"familyName": "Triangles", "styleName": "Regular"})
    builder.setupOS2(), builder.setupPost(), builder.save(path)
    return str(path)


@pytest.fixture(scope="module")
def fit():
    model = hs.HSMM(NAMES, dwell=hs.dwell.Geometric())
    y = model.simulate(200, {"mean": [0, 5], "sd": 1, "dwell_mean": 10}, seed=1)["y"]
    return model.fit_ml(y.rename("活"), seed=1)


@pytest.fixture
def installed(monkeypatch):
    """The files of the system's fonts, which Matplotlib has not listed."""
    paths, known = [], font_manager.fontManager.ttflist
    monkeypatch.setattr(font_manager.fontManager, "ttflist", [font for font in known if "DejaVu" in font.name])
    monkeypatch.setattr(font_manager, "findSystemFonts", lambda: paths)
    fonts._family_with.cache_clear()
    yield paths
    fonts._family_with.cache_clear()
    plt.close("all")


@pytest.mark.parametrize("plot", [hs.plots.series, hs.plots.emissions, hs.plots.switching, hs.plots.dwell])
def test_an_installed_font_draws_the_names(plot, fit, installed, tmp_path_factory):
    installed.append(write_font(tmp_path_factory.mktemp("fonts") / "triangles.ttf", "".join(NAMES)))
    settings = dict(plt.rcParams)
    with warnings.catch_warnings():
        warnings.simplefilter("error")  # Matplotlib warns of each character that it draws as a box.
        plot(fit).figure.canvas.draw()
    assert plt.rcParams["font.family"] == settings["font.family"]


def test_without_such_a_font_the_warning_says_what_to_install(fit, installed):
    with pytest.warns(hs.errors.DataWarning, match="No installed font has .*休.*Noto Sans CJK"):
        hs.plots.emissions(fit)
