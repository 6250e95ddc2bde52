"""Test a real trial, then size a new one whose effect starts late."""

from lifelines.datasets import load_gbsg2

from nphstat import Enrollment, Exponential, LogRank, MaxCombo, Steps, Trial

tests = {"Log-rank": LogRank(), "MaxCombo": MaxCombo()}

print("Hormone therapy against none in the GBSG2 breast cancer trial")
data = load_gbsg2()
for name, test in tests.items():
    result = test.test(data, "time", "cens", "horTh", control="no")
    print(f"  {name}: z = {result.z:.3f}, two-sided p = {result.p_value:.4f}")

print("Subjects for 90% power, if the hazard ratio is 1 for 4 months and then 0.65")
trial = Trial(
    control=Exponential(median=12),
    hazard_ratio=Steps([1, 0.65], breaks=[4]),
    enrollment=Enrollment(duration=20),
    follow_up=16,
    dropout=Exponential(probability=0.02, by=12),
)
for name, test in tests.items():
    print(f"  {name}: {test.sample_size(trial, power=0.9)}")
