"""EarthMapper's Table III on any scene of the catalogue, on a random and on a block split.

python experiments/earthmapper_table_3.py [SCENE] [TRIALS]
"""

import sys

import hsijax

PUBLISHED_OA = {  # on the random split
    "indian-pines": {"ss-mlp": "50.6 ± 2.3", "ss-mlp-crf": "68.8 ± 5.5"},
    "pavia-university": {"ss-mlp": "78.8 ± 3.2", "ss-mlp-crf": "82.5 ± 4.0"},
}

scene = hsijax.datasets.entry_of(sys.argv[1] if sys.argv[1:] else "indian-pines").name
trials = int(sys.argv[2]) if sys.argv[2:] else 30
print("| Split | Method | OA | AA | Kappa | Published OA |\n|---|---|---|---|---|---|")
for split in ("random", "blocks"):
    result = hsijax.sweep(
        scene,
        recipes=["ss-mlp", "ss-mlp-crf"],
        per_class=15,
        validation_per_class=35,
        trials=trials,
        split=split,
        progress=True,
    )
    published = PUBLISHED_OA.get(scene, {}) if split == "random" else {}
    for method, _, *scores in hsijax.sweeps.tables.scores(result).rows:
        print("|", " | ".join([split, method, *scores[:3], published.get(method, "")]), "|")
