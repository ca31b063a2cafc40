import runpy
import sys

import numpy as np
import pytest

import hsijax
from tests.manual.running import ROOT
from tests.support import make_fields, write_envi

EXAMPLE = ROOT / "examples/masked_spectra.py"


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::hsijax.HsijaxWarning")
def test_the_masked_autoencoder_learns_from_two_sensors_and_is_compared(
    tmp_path, monkeypatch, capsys
):
    assert len(EXAMPLE.read_text().splitlines()) < 100
    scene, truth = hsijax.datasets.indian_pines()
    small = hsijax.Scene.from_array(scene.read()[:40, :30], wavelengths=scene.wavelengths)
    labels = hsijax.Labels.from_array(truth.to_array()[:40, :30])
    monkeypatch.setattr(hsijax.datasets, "indian_pines", lambda: (small, labels))
    header = "wavelength = {450, 550, 650, 750}"
    other = write_envi(tmp_path / "other", make_fields(bands=4).cube, extra=header)
    tiny = ["--steps", "30", "--tuning", "5", "--trials", "1", "--output"]
    monkeypatch.setattr(sys, "argv", ["", str(other), *tiny, str(tmp_path / "run")])
    runpy.run_path(str(EXAMPLE), run_name="__main__")
    frozen, tuned, _ = capsys.readouterr().out.splitlines()
    assert "steps=0" in frozen and "steps=5" in tuned
    assert min(float(line.split()[-2]) for line in (frozen, tuned)) > 50
    losses = np.genfromtxt(tmp_path / "run/history.csv", delimiter=",", names=True)["loss"]
    assert losses[-5:].mean() < 0.7 * losses[:5].mean()
    network, variables = hsijax.nn.pretrained(tmp_path / "run")
    with pytest.raises(hsijax.InputError, match="reads wavelengths"):
        network.apply(variables, np.zeros((2, 2, network.channels), "f4"))
