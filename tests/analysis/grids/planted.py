"""Small grids whose groups are known."""

import numpy as np
import xarray as xr

LATITUDE, LONGITUDE = np.linspace(-75, 75, 10), np.arange(0.0, 360, 30)


def seasons(year=2001, n_years=1, seed=0):
    """Monthly `t` in three bands of latitude: cold with a peak in January, warm, and in July."""
    time = xr.date_range(f"{year}-01-01", periods=12 * n_years, freq="MS")
    band = np.digitize(LATITUDE, [-30, 30])[:, None].repeat(len(LONGITUDE), axis=1)
    cycle = np.cos(2 * np.pi * (time.month.to_numpy() - 1) / 12)[:, None, None]
    values = np.array([5.0, 27, 12])[band] + np.array([6.0, 0.5, -9])[band] * cycle
    values += np.random.default_rng(seed).normal(0, 0.3, values.shape)
    coords = {"time": time, "lat": LATITUDE, "lon": LONGITUDE}
    return xr.Dataset({"t": (list(coords), values, {"units": "degC"})}, coords), band


def regimes(n_days=400, start="2001-01-01", seed=0, cycle=0.0, gaps=0.0):
    """Daily maps of `z` in three regimes, each with one high. They take turns, for five days."""
    rng, time = np.random.default_rng(seed), xr.date_range(start, periods=n_days)
    regime, patterns = np.arange(n_days) // 5 % 3, np.zeros((3, len(LATITUDE), len(LONGITUDE)))
    for at in range(3):
        patterns[at, 3:6, 4 * at : 4 * at + 3], patterns[at, 4, 4 * at + 1] = 4, 6
    values = 100 + patterns[regime] + rng.normal(size=(n_days, *patterns.shape[1:]))
    values += cycle * np.cos(2 * np.pi * time.month.to_numpy() / 12)[:, None, None]
    values[rng.random(values.shape) < gaps] = np.nan
    coords = {"time": time, "lat": LATITUDE, "lon": LONGITUDE}
    return xr.Dataset({"z": (list(coords), values, {"units": "m"})}, coords), regime
