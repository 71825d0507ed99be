# Builds every binary on one machine, tests each on its own platform, and packs them all into one tarball.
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
  pack:
    runs-on: ubuntu-24.04
    timeout-minutes: 180
    steps:
      - uses: actions/checkout@v4
      - uses: actions/setup-node@v4
        with:
          node-version: 20
      - run: sudo "$(command -v node)" scripts/release-tools.js
      - run: npm run check:release
      - run: npm pack
      - uses: actions/upload-artifact@v4
        with:
          name: tarball
          path: matheron-*.tgz
          if-no-files-found: error

  test:
    needs: pack
    strategy:
      fail-fast: false
      matrix:
        include:
          - { runner: ubuntu-24.04-arm }
          - { runner: ubuntu-24.04, image: "node:22-alpine" }
          - { runner: ubuntu-24.04-arm, image: "node:22-alpine" }
          - { runner: macos-15-intel }
          - { runner: macos-15 }
          - { runner: windows-2022 }
    runs-on: ${{ matrix.runner }}
    timeout-minutes: 45
    env:
      TESTS: suite/ tensor/ linalg/ io/ cli/
    steps:
      - run: git config --global core.autocrlf false
      - uses: actions/checkout@v4
      - uses: actions/setup-node@v4
        with:
          node-version: 20
      - uses: actions/download-artifact@v4
        with:
          name: tarball
      - run: tar -xzf matheron-*.tgz --strip-components=1 package/prebuilds
      - run: npm ci --ignore-scripts && npm run prepare
      - if: ${{ !matrix.image }}
        run: xargs node test/run.js <<<"$TESTS"
      - if: matrix.image
        run: xargs docker run --volume "$PWD:/clone" --workdir /clone "${{ matrix.image }}" node test/run.js <<<"$TESTS"

  publish:
    if: github.ref_type == 'tag'
    needs: test
    runs-on: ubuntu-24.04
    timeout-minutes: 15
    environment: npm
    permissions:
      contents: write
      id-token: write
    steps:
      - uses: actions/checkout@v4
      - uses: actions/setup-node@v4
        with:
          node-version: 22
      - uses: actions/download-artifact@v4
        with:
          name: tarball
      - run: gh release create "$GITHUB_REF_NAME" matheron-*.tgz --draft --generate-notes
        env:
          GH_TOKEN: ${{ github.token }}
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
