"""The real deployments that several benchmarks use: each file's path under --data, and the part that is read."""

CT180, CT180_BOX = "seals_imos/ctd_ct180_nrt.csv", (60, -65, 120, -45)
TURTLES = "turtles/loggerheads.csv"
#: Keywords of ``open_tracks``, by year.
TURTLE_SUMMERS = {
    year: {"bbox": (-78, 33, -66, 42), "start": f"{year}-06", "end": f"{year}-10"} for year in (2010, 2012, 2014)
}
