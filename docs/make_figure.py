"""python docs/make_figure.py: draw the README's figure."""

from pathlib import Path

import matplotlib.pyplot as plt

from nphstat import Enrollment, Exponential, LogRank, MagirrBurman, MaxCombo, Steps, Trial

trial = Trial(
    control=Exponential(median=12),
    hazard_ratio=Steps([1, 0.65], breaks=[4]),
    enrollment=Enrollment(n=500, duration=20),
    follow_up=16,
    dropout=Exponential(probability=0.02, by=12),
)
figure, (left, right) = plt.subplots(1, 2, figsize=(9.5, 3.4), layout="constrained")
trial.plot(ax=left).set(title="An effect that starts at month 4", xlabel="Months since entry")
tests = {"Log-rank": LogRank(), "Magirr-Burman": LogRank(MagirrBurman(max_weight=2))}
colours = ("#000000", "#009E73", "#CC79A7")
for (name, test), colour in zip((tests | {"MaxCombo": MaxCombo()}).items(), colours, strict=True):
    curve = test.power_curve(trial, range(200, 901, 20))
    right.plot(curve["n"], curve["power"], color=colour, label=name)
right.axhline(0.9, color="0.6", linestyle=":")
right.set(title="What each test needs", xlabel="Subjects", ylabel="Power")
right.spines[["top", "right"]].set_visible(False)
right.legend(frameon=False, fontsize="small")
figure.savefig(Path(__file__).parent / "images" / "power.png", dpi=110)
