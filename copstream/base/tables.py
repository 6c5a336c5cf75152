"""Results as DataFrames of pandas or polars."""

from collections.abc import Mapping
from typing import Any

from copstream.base.settings.checks import check_choice
from copstream.base.system.extras import require

Table = tuple[list[str], list[tuple[Any, ...]]]  # the names of the columns, and the rows


def make_frame(columns: Mapping[str, Any], library: str) -> Any:
    module = require(check_choice("library", library, ("pandas", "polars")), library)
    times = [name for name in columns if getattr(columns[name], "dtype", None) == "datetime64[ns]"]
    if library == "pandas":
        frame = module.DataFrame(columns)
        return frame.assign(**{name: frame[name].dt.tz_localize("UTC") for name in times})
    series = [module.Series(name, cells, strict=False) for name, cells in columns.items()]
    frame = module.DataFrame(series).fill_nan(None)
    return frame.with_columns(module.col(name).dt.replace_time_zone("UTC") for name in times)


class Tabular:
    """A result that can be laid out in rows."""

    __slots__ = ()

    def _rows(self) -> Table:
        raise NotImplementedError

    def to_dataframe(self, library: str = "pandas") -> Any:
        """Lay the result out as a table, with a row for each item.

        Args:
            library: `pandas` or `polars`, which must be installed.

        Returns:
            A DataFrame of that library.

        Examples:
            >>> cops = copstream.mine([1, 5, 2, 6, 3, 7, 4, 8], prefix=[1, 3, 2], minsup=3)
            >>> list(cops.to_dataframe().columns)
            ['pattern', 'length', 'support', 'confidence']
        """
        names, rows = self._rows()
        return make_frame({n: [row[at] for row in rows] for at, n in enumerate(names)}, library)
