"""Time against n, from the tables in a folder."""

import csv

from matplotlib.figure import Figure

_TITLES = {
    "density": "density on a grid",
    "graph-solve": "minimiser on a given graph, p = 3",
}


def draw(folder):
    tables = [path for name in _TITLES if (path := folder / f"{name}.csv").exists()]
    if not tables:
        return
    figure = Figure((4.2 * len(tables), 5.2), layout="constrained")
    for panel, path in zip(figure.subplots(1, len(tables), squeeze=False)[0], tables, strict=True):
        rows = list(csv.DictReader(path.read_text().splitlines()))
        for name in dict.fromkeys(row["tool"] for row in rows):
            line = [(int(row["n"]), float(row["seconds"])) for row in rows if row["tool"] == name and row["seconds"]]
            panel.loglog(*zip(*line, strict=True), "o-" if name.startswith("fastpdessl") else ".--", label=name)
        panel.set(title=_TITLES[path.stem], xlabel="points", ylabel="seconds")
        panel.grid(alpha=0.3)
        panel.legend(loc="upper center", bbox_to_anchor=(0.5, -0.17), frameon=False, fontsize="small", ncols=2)
    figure.savefig(folder / "peers.png", dpi=90)
    print(f"\nwrote {folder / 'peers.png'}")
