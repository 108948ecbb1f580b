"""Time the atlas of each chapter's plane, beside the diagram that it is made from."""

from functools import partial

from measure import medians, report

import epicore as ec

MOST = 2.0
ZHANG = ec.Model(
    {
        "x": "x*((x + beta)*(m*(1 + p) + (1 + beta)*(1 + q - x - q*y)) - (1 + beta)*m*(1 + p*x**2))",
        "y": "a*(1 + beta)*(1 + p*x**2)*(x - y)",
    },
    {"beta": 0.4, "m": 3, "p": 0.1, "q": 2.5269, "a": 0.3245},
    {"x": (0, 6), "y": (0, 4)},
)
YUAN = ec.models.yuan2019.at(sigma=0.2, d=0.2, a=8).within(x=(0, 4), y=(0, 4))
PLANES: dict[str, tuple[ec.Model, dict]] = {
    "Zhang and Li": (ZHANG, {"q": (2, 3), "a": (0.28, 0.38)}),
    "Hu et al.": (ec.models.hu2011.at(p=2).within(I=(0, 13), R=(0, 13)), {"v": (0.06, 0.22), "A": (0.055, 0.13)}),
    "Pérez et al.": (ec.models.perez2019, {"beta": (0.1, 0.41), "lambda": (20, 130)}),
    "Yuan et al.": (YUAN, {"Lambda": (0.5, 0.7), "c": (3, 6.5)}),
    "Pan et al.": (ec.models.pan2022, {"m": (1.55, 1.58), "q": (1.2, 1.28)}),
}


def main() -> None:
    rows = []
    for name, (model, ranges) in PLANES.items():
        atlas = ec.atlas(model, ranges, progress=False)  # which also compiles the model
        times = medians({f.__name__: partial(f, model, ranges, progress=False) for f in (ec.atlas, ec.diagram)}, 3)
        ratio = times["atlas"] / times["diagram"]
        figure = f"{len(atlas.regions)} regions in {times['atlas']:.1f} s, {ratio:.2f}x of the diagram"
        rows.append((f"{name} (at most {MOST:g}x)", figure, atlas.complete and ratio <= MOST))
    report(rows)


if __name__ == "__main__":
    main()
