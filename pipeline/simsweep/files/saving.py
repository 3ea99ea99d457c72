"""Save the data set of one replication, as .csv, .npy or .pkl."""

import io
from pathlib import Path
from typing import Any

import cloudpickle
import numpy as np

from simsweep.core.errors import InputError, describe_error
from simsweep.files.text import write_file


def save_data(data: Any, path: Path) -> None:
    if path.suffix not in (".csv", ".npy", ".pkl"):
        raise InputError(f"{path}: the file name must end in .csv, .npy or .pkl.")
    file = io.BytesIO()
    try:
        if path.suffix == ".pkl":
            file.write(cloudpickle.dumps(data))
        elif path.suffix == ".npy":
            np.save(file, np.asarray(data), allow_pickle=False)
        elif hasattr(data, "to_csv"):
            data.to_csv(file, index=False)
        else:
            np.savetxt(file, np.asarray(data, dtype=float), fmt="%.17g", delimiter=",")
    except Exception as error:
        advice = "" if path.suffix == ".pkl" else " A .pkl file holds any object."
        raise InputError(
            f"These data cannot be saved as {path.suffix} ({describe_error(error)}).{advice}"
        ) from None
    write_file(path, file.getvalue())
