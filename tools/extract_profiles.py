"""Write the bundled profiles from the `simbench` package: python tools/extract_profiles.py"""

from importlib.resources import files
from pathlib import Path

import pandas as pd

from feedermarket.series.builtin import DEMAND, FULL_SCALE, WEATHER

source = files("simbench") / "networks" / "1-complete_data-mixed-all-0-sw"
weather = pd.read_csv(source / "RESProfile.csv", sep=";")
demand = pd.read_csv(source / "LoadProfile.csv", sep=";")
year = pd.DataFrame(
    {name: weather[column] for name, (column, _) in WEATHER.items()}
    | {name: demand[column] / demand[column].max() for name, (column, _) in DEMAND.items()}
)
target = Path(__file__).parents[1] / "feedermarket" / "series" / "data" / "simbench_2016.parquet"
(year.clip(0, 1) * FULL_SCALE).round().astype("uint8").to_parquet(target, compression="zstd", index=False)
