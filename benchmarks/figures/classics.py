"""Fryxell et al. (2007, Figure 3), with our illustrative c and b, and phase portraits of the classic models."""

import numpy as np

import spacerace
from benchmarks.common import output, panels, print_table, save

GROUPINGS = {
    "solitary": "a  both solitary",
    "prides": "b  lion prides",
    "herds": "c  wildebeest herds",
    "groups": "d  both in groups",
}


def figure_fryxell() -> None:
    figure, axes = panels(2, 2, 3.4, 3, sharex=True)
    epsilons, rows = np.linspace(0.001, 0.02, 5), []
    for panel, (name, title) in zip(axes.flat, GROUPINGS.items()):
        model = spacerace.load(f"fryxell_{name}")
        scans = [spacerace.stability_scan(model.set({"epsilon": e}), {"d": [0.03 * e, e]}) for e in epsilons]
        stable_from, starving_from = np.transpose(
            [[change["value"] for change in scan["thresholds"]] for scan in scans]
        )
        panel.fill_between(epsilons, stable_from, starving_from, color="#009E73", label="stable", lw=0.6, zorder=2)
        panel.fill_between(epsilons, starving_from, starving_from[-1], color="0.55", label="lions cannot live", lw=0)
        panel.fill_between(epsilons, 0, stable_from, color="#F9E3D3", label="unstable", lw=0)
        share = 1 - stable_from[-1] / starving_from[-1]
        panel.set(title=f"{title}: {share:.1%} stable", xlabel="efficiency $\\epsilon$", ylabel="lion death rate $d$")
        panel.margins(0)
        rows.append([title[3:], starving_from[-1] / epsilons[-1], f"{share:.2%}"])
    figure.legend(*panel.get_legend_handles_labels(), loc="outside upper center", ncols=3)
    print_table(["grouping", "kills per lion and day at K", "stable share of the viable range of d"], rows)
    save(figure, "fryxell_figure_3")


def figure_portraits() -> None:
    for name in "lotka_volterra", "self_limitation", "satiation", "enrichment":
        spacerace.plot_phase_portrait(spacerace.load(name), output(f"portrait_{name}.png"), force=True)
