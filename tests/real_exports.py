"""Studies of the real exports in the folder of third-party data, as their users would write them."""

from sample_maps import US_COUNTIES

US = {"path": str(US_COUNTIES), "id": "fips", "name": "county"}
WONDER = {"id": "County Code", "cases": "Deaths", "population": "Population"}
CENSUS = {"path": str(US_COUNTIES), "id": "fips", "population": "population_2010"}
RECODE = {"02270": "02158", "46113": "46102"}


def suppressed_count_studies(folder):
    """Return a study for each export that has suppressed counts, by the name of its file."""
    counts = {
        "wonder_massachusetts_by_year.txt": WONDER | {"time": "Year"},
        "wonder_arkansas_by_month.txt": WONDER | {"time": "Month", "population_table": CENSUS},
        "wonder_colorado_by_year_and_cause.txt": WONDER
        | {"time": "Year", "outcome": "ICD-10 113 Cause List", "population_table": CENSUS},
        "wonder_us_county_suicide_2018_2024.csv": WONDER
        | {"population_table": CENSUS | {"years": 7}, "recode": RECODE},
        "nchs_covid_by_county.csv": {
            **{"id": "FIPS County Code", "cases": "Deaths involving COVID-19", "population_table": CENSUS},
            **{"suppressed": [1, 9], "suppressed_as": [""], "recode": RECODE},
        },
        "california_std.csv": {
            **{"id": "County", "cases": "Cases", "population": "Population", "outcome": "Disease"},
            **{"time": "Year", "strata": ["Sex"]},
        },
    }
    california = {"path": str(US_COUNTIES), "id": "county", "where": {"state": "California"}}
    return {
        file.partition(".")[0]: {
            "areas": california if file.startswith("california") else US,
            "counts": {"path": str(folder / file), **options},
            "rates": {"methods": ["raw", "eb", "bym2"]},
        }
        for file, options in counts.items()
    }
