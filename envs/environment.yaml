# ratemap's dependencies for conda users. A test holds this list to pyproject.toml.
name: ratemap
channels:
  - conda-forge
  - bioconda
  - nodefaults
dependencies:
  - python>=3.11,<3.15
  - arviz>=0.23,<1
  - geopandas>=1.1
  - jinja2>=3.1
  - llvmlite>=0.44,<0.51
  - markupsafe>=2.1
  - matplotlib>=3.11
  - numba>=0.61,<0.69
  - numpy>=2.1
  - nutpie>=0.16.8
  - pandas>=3.0
  - pillow>=11
  - psutil>=6.0
  - pyarrow>=21
  - pydantic>=2.11
  - pyogrio>=0.11
  - pyproj>=3.7
  - python-calamine>=0.4
  - pyyaml>=6.0
  - qdldl-python>=0.1.9
  - scipy>=1.15
  - seaborn>=0.13.2
  - shapely>=2.1
  - snakemake>=9.27,<10
  - threadpoolctl>=3.5
  - tifffile>=2025.1.10
