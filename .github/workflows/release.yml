# Builds the wheels and the sdist, and tests each wheel on a machine of its platform. A person publishes the result.
name: release

on:
  push:
    tags: ["v*"]
  workflow_dispatch:

permissions:
  contents: read

jobs:
  # Stan's compiler has no build for Windows or for Linux on ARM on the package index, so every wheel is made on Linux.
  wheel:
    runs-on: ubuntu-24.04
    strategy:
      matrix:
        platform: [linux-x86_64, linux-arm64, windows-x86_64, macos-x86_64, macos-arm64]
    steps:
      - uses: actions/checkout@v5
      - uses: actions/setup-python@v6
        with:
          python-version: "3.11"
      - run: make wheels PLATFORMS=${{ matrix.platform }}
      - if: startsWith(matrix.platform, 'linux')
        run: pipx run auditwheel show dist/*.whl
      - uses: actions/upload-artifact@v6
        with:
          name: ${{ matrix.platform }}
          path: dist/*.whl

  sdist:
    runs-on: ubuntu-24.04
    steps:
      - uses: actions/checkout@v5
      - run: pipx run build --sdist
      - uses: actions/upload-artifact@v6
        with:
          name: sdist
          path: dist/*.tar.gz

  test:
    needs: wheel
    runs-on: ${{ matrix.machine.runner }}
    strategy:
      fail-fast: false
      matrix:
        python: ["3.11", "3.13"]
        machine:
          - { platform: linux-x86_64, runner: ubuntu-24.04 }
          - { platform: linux-arm64, runner: ubuntu-24.04-arm }
          - { platform: windows-x86_64, runner: windows-2022 }
          - { platform: macos-x86_64, runner: macos-15-intel }
          - { platform: macos-arm64, runner: macos-15 }
    defaults:
      run:
        shell: bash
    steps:
      - uses: actions/checkout@v5
      - uses: actions/setup-python@v6
        with:
          python-version: ${{ matrix.python }}
      - uses: actions/download-artifact@v7
        with:
          name: ${{ matrix.machine.platform }}
          path: dist
      - name: Install the wheel in place of the sources
        run: |
          rm -rf hsmm_stan stan
          python -m pip install dist/*.whl pytest hypothesis psutil
      - run: python -m pytest tests/test_wheel.py tests/test_platforms.py tests/released/test_fits.py -k "not .0-custom"

  whole-suite:
    runs-on: ubuntu-24.04
    steps:
      - uses: actions/checkout@v5
      - uses: actions/setup-python@v6
        with:
          python-version: "3.13"
      - run: make test-wheel
