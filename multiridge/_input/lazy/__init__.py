"""Input that Dask holds. Only such input loads these modules, and with them Dask."""
