# A tag such as v0.2.0 builds the archives and the npm packages, and attaches them to a draft release.
# Publishing is a step by hand: see docs/install.md.
name: Release

on:
  push:
    tags: ["v*"]
  workflow_dispatch:

permissions:
  contents: read

env:
  APP: gemini-otel-interceptor

jobs:
  build:
    strategy:
      matrix:
        include:
          # The oldest runners, because a binary needs the glibc that it was built with.
          - { platform: linux-x64, runner: ubuntu-22.04 }
          - { platform: linux-arm64, runner: ubuntu-22.04-arm }
          - { platform: darwin-x64, runner: macos-15-intel }
          - { platform: darwin-arm64, runner: macos-15 }
    runs-on: ${{ matrix.runner }}
    timeout-minutes: 60
    env:
      PLATFORM: ${{ matrix.platform }}
    steps:
      - uses: actions/checkout@v4
        with:
          persist-credentials: false
      - uses: actions/setup-node@v4
        with:
          node-version: 20
      - run: rustup toolchain install 1.95 --profile minimal && rustup default 1.95
      - run: cargo test --locked
      - run: cargo build --locked --profile dist
      - name: Check that the tag is the version
        if: github.ref_type == 'tag'
        run: test "$("target/dist/$APP" --version)" = "$APP ${GITHUB_REF_NAME#v}"
      - name: Try the npm packages
        run: |
          node npm/pack.mjs target/npm "target/dist/$APP"
          PACKAGES=target/npm node --test tests/npm/install.test.mjs
      - name: Make the archive
        run: |
          name=$APP-$PLATFORM
          mkdir "$name"
          cp "target/dist/$APP" LICENSE README.md "$name"
          "target/dist/$APP" man >"$name/$APP.1"
          tar -czf "$name.tar.gz" "$name"
      - uses: actions/upload-artifact@v4
        with:
          name: archive-${{ matrix.platform }}
          path: "*.tar.gz"
          if-no-files-found: error

  package:
    needs: build
    runs-on: ubuntu-22.04
    timeout-minutes: 15
    permissions:
      contents: write
    steps:
      - uses: actions/checkout@v4
        with:
          persist-credentials: false
      - uses: actions/setup-node@v4
        with:
          node-version: 20
      - uses: actions/download-artifact@v4
        with:
          pattern: archive-*
          path: release
          merge-multiple: true
      - name: Pack for npm
        run: |
          for archive in release/*.tar.gz; do tar -xzf "$archive"; done
          node npm/pack.mjs release "$APP-linux-x64/$APP" "linux-arm64=$APP-linux-arm64/$APP" \
            "darwin-x64=$APP-darwin-x64/$APP" "darwin-arm64=$APP-darwin-arm64/$APP"
          (cd release && sha256sum -- *.tar.gz *.tgz >SHA256SUMS)
      - uses: actions/upload-artifact@v4
        with:
          name: release
          path: release
      - name: Draft the release
        if: github.ref_type == 'tag'
        env:
          GH_TOKEN: ${{ github.token }}
        run: gh release create "$GITHUB_REF_NAME" --draft --verify-tag --generate-notes release/*
