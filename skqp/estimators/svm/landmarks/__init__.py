"""Support vector machines within the span of some landmarks, on one machine or on Dask."""
