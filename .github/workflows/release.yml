# Builds a binary for each platform, tests it there, and packs them all into one tarball.
# A version tag also attaches the tarball to a draft release, and publishes it to npm as a package for each platform.
name: Release

on:
  push:
    tags: ["v*"]
  workflow_dispatch:

permissions:
  contents: read

defaults:
  run:
    shell: bash

jobs:
  prebuild:
    strategy:
      fail-fast: false
      matrix:
        include:
          - { target: linux-x64, runner: ubuntu-24.04 }
          - { target: linux-arm64, runner: ubuntu-24.04-arm }
          - { target: darwin-x64, runner: macos-15-intel }
          - { target: darwin-arm64, runner: macos-15 }
          - { target: win32-x64, runner: windows-2022 }
    runs-on: ${{ matrix.runner }}
    timeout-minutes: 45
    steps:
      # A binary records a digest of its sources, so every platform must see the same bytes.
      - run: git config --global core.autocrlf false
      - uses: actions/checkout@v4
      - uses: actions/setup-node@v4
        with:
          node-version: 20
      - uses: actions/setup-python@v5
        with:
          python-version: "3.12"
      - run: PREBUILD_ARCH=$(node -p process.arch) npm run prebuild
      - run: npx tsc
      - name: Test the binary
        run: node test/run.js suite tensor linalg exact
      - uses: actions/upload-artifact@v4
        with:
          name: ${{ matrix.target }}
          path: prebuilds/${{ matrix.target }}
          if-no-files-found: error

  pack:
    needs: prebuild
    runs-on: ubuntu-24.04
    timeout-minutes: 120
    permissions:
      contents: write
    steps:
      - uses: actions/checkout@v4
      - uses: actions/setup-node@v4
        with:
          node-version: 20
      - uses: actions/download-artifact@v4
        with:
          path: prebuilds
      - run: sudo "$(command -v node)" scripts/release-tools.js
      - run: npm run check:release
      - run: npm pack
      - uses: actions/upload-artifact@v4
        with:
          name: tarball
          path: matheron-*.tgz
      - if: github.ref_type == 'tag'
        run: gh release create "$GITHUB_REF_NAME" matheron-*.tgz --draft --generate-notes
        env:
          GH_TOKEN: ${{ github.token }}

  publish:
    if: github.ref_type == 'tag'
    needs: pack
    runs-on: ubuntu-24.04
    timeout-minutes: 15
    environment: npm
    permissions:
      contents: read
      id-token: write
    steps:
      - uses: actions/checkout@v4
      - uses: actions/setup-node@v4
        with:
          node-version: 22
      - uses: actions/download-artifact@v4
        with:
          name: tarball
      - name: Publish the binaries, and then the library
        run: |
          npm config set "$(npm config get registry | cut -d: -f2-):_authToken" "$NPM_TOKEN"
          node scripts/split.js matheron-*.tgz out/packages | while read -r folder; do
            # Provenance must name the repository that built the package.
            npm pkg set --prefix "$folder" repository="github:$GITHUB_REPOSITORY"
            npm publish "$folder" --provenance --access public
          done
        env:
          NPM_TOKEN: ${{ secrets.NPM_TOKEN }}
