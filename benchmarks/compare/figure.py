"""Pictures of the tables in a folder."""

import csv

from matplotlib.figure import Figure

_TITLES = {
    "density": "density on a grid",
    "graph-solve": "minimiser on a given graph, p = 3",
}


def _draw_suggestions(folder):
    if not (path := folder / "suggestions.csv").exists():
        return
    rows = list(csv.DictReader(path.read_text().splitlines()))
    names = list(dict.fromkeys(row["data"] for row in rows))
    figure = Figure((3.4 * len(names), 3.3), layout="constrained")
    for panel, name in zip(figure.subplots(1, len(names), squeeze=False)[0], names, strict=True):
        own = [row for row in rows if row["data"] == name]
        for way, style in (("suggested", "o-"), ("at random", ".--")):
            panel.plot([int(row["labels"]) for row in own], [float(row[way]) for row in own], style, label=way)
        panel.set(title=name, xlabel="labels", ylabel="accuracy")
        panel.grid(alpha=0.3)
    panel.legend(frameon=False)
    figure.savefig(folder / "suggestions.png", dpi=90)


def draw(folder):
    _draw_suggestions(folder)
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
