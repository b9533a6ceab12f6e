"""From ECG files to a table and a figure.

python examples/files_to_figure.py figure.png holters/*.edf

Without any files it takes two simulated patients.
"""

import sys

import matplotlib.pyplot as plt
import pandas as pd

import qtvlive

picture, *files = sys.argv[1:] or ["figure.png"]
results = {name: qtvlive.analyze(name) for name in files or ["demo", "demo:torsades"]}

table = pd.DataFrame({name: result.record for name, result in results.items()}).T
print(table[["beats", "pvcs", "mean_hr_bpm", "qtc_ms", "sdnn_ms", "median_qtvi"]].infer_objects().round(2).to_string())

figure, axes = plt.subplots(figsize=(8, 4), layout="constrained")
for name, result in results.items():
    axes.plot(result.windows.time_s / 60, result.windows.qtc_ms, label=name.replace("$", r"\$"))
axes.set(xlabel="Time, min", ylabel="QTc, ms")
axes.legend()
figure.savefig(picture)
