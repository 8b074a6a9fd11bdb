"""Write SIMULATED hours from model=germany, to follow docs/tutorial/germany.md without a download.

python examples/simulated_history.py hours.csv
"""

import sys
from pathlib import Path

import numpy as np
import pandas as pd

from renewcap import Model, simulate_hours

if len(sys.argv) != 2:
    sys.exit(__doc__)
file = Path(sys.argv[1])
if file.exists():
    sys.exit(f"{file} exists; choose another name")

days = pd.date_range("2016-01-01", "2022-12-31")
hours = simulate_hours(Model.load("germany"), days, np.random.default_rng(0))
# A daily shape can lift a rare hour above a site's rating.
hours = hours.clip(upper=[1, 1, 1, np.inf]).rename(columns={"demand": "load_mw"})
table = hours.round(4).to_csv(index_label="time_utc", lineterminator="\n")
file.write_text(f"# SIMULATED from renewcap's model=germany. These are not measurements.\n{table}")
print(f"Wrote {len(hours):,} simulated hours to {file}")
