# conda env create -f environment.yml && conda activate ecg-helpers
name: ecg-helpers
channels:
  - conda-forge
dependencies:
  - python=3.11
  - pip
  - pip:
      - -c constraints.txt
      - -e .[dev]
