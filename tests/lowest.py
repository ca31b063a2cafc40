"""What `make test-lowest` runs: the demo, the page and a small pretraining."""

import json
import subprocess
import sys
from pathlib import Path
from urllib.request import ProxyHandler, build_opener

import flax.linen
import numpy as np

import hsijax


def run(*words):
    subprocess.run([sys.executable, "-m", "hsijax", *words], check=True)


assert Path(sys.prefix) in Path(hsijax.__file__).parents, "this is not the installed wheel"
run("demo", "-o", "demo")
assert json.loads(Path("demo/report.json").read_text())["test"]["oa"] > 0.85
assert len(hsijax.load("demo").classes) == 16

np.save("cube.npy", hsijax.datasets.indian_pines()[0].read()[:64, :64])
with hsijax.label("cube.npy", "labels") as page:
    ask = build_opener(ProxyHandler({})).open
    assert b"<canvas" in ask(page.address).read()
    ask(f"{page.address}edit", b'{"kind": "describe", "tab": "", "name": "corn"}')
    assert json.load(ask(f"{page.address}state"))["classes"][0]["name"] == "corn"

small = (word for pair in ("width=4", "patch=16", "batch_size=8") for word in ("--set", pair))
run("pretrain", "mcae", "cube.npy", "-o", "weights", "--steps", "4", *small)
for name in ("weights", "smcae-mnf"):
    network, variables = hsijax.nn.pretrained(name)
    assert np.isfinite(network.apply(variables, np.ones((1, 8, 8, 24), "f4")).features).all()

mine = flax.linen.Dense(3)
loss = {"loss": lambda key, variables, patches: (mine.apply(variables, patches) ** 2).mean()}
hsijax.pretrain(mine, cube := np.load("cube.npy"), "mine", steps=2, settings={"patch": 8}, **loss)
assert hsijax.features.encode(cube, "mine").shape == (64, 64, 3)
print("The lowest versions work.")
