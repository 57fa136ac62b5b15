"""Every published model on the FD001 test engines."""

from benchmarks.common import engines, fit, official, row, table
from wearline.domain.schema import Schema

SCHEMA = Schema("step", "usage", "steps", ("x",))  # of the simulations
FORMS = [
    ("hmm", "default", {}),
    ("hsmm-sir", "default", {}),
    ("hsmm-sir", "labels", {"observations": "labels"}),
    ("hsmm-sir", "labels, start=fleet", {"observations": "labels", "start": "fleet"}),
    ("right-time", "default", {}),
    ("hohsmm", "default", {}),
    ("hohsmm", "start=fleet", {"start": "fleet"}),
    ("jump", "default", {}),
    ("age", "default", {}),
]


def main():
    header = ("model", "form", "RMSE", "MAE", "90 % covers", "capped RMSE", "KiB", "found")
    table("FD001 test set", *header)
    lives = engines(1)
    for model, form, settings in FORMS:
        bundle = fit(lives, model, **settings)
        scores, details = official(bundle, 1).scores, bundle.summary["details"]
        notes = {
            "hmm": f"{details.get('states')} states",
            "hohsmm": f"order {details.get('order')}",
        }
        figures = [scores["uncapped"][key] for key in ("rmse", "mae", "coverage")]
        size = len(bundle.to_bytes()) // 1024
        row(model, form, *figures, scores["rmse"], size, notes.get(model, ""))
