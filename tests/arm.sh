#!/bin/sh
# Cross-compiles for 64-bit ARM, and runs the kernel tests there under emulation.
# Needs Debian's gcc-aarch64-linux-gnu and qemu-user. It installs nothing outside build/.
set -eu
work=$(pwd)/build/arm
root=$work/root
rm -rf "$work"
mkdir -p "$work/apt/lists/partial" "$work/apt/archives/partial" "$root"

# Debian's Python for ARM is unpacked, with an index of its own that knows no installed package.
apt_for_arm() {
    apt-get -qq -o APT::Architecture=arm64 -o APT::Architectures=arm64 -o APT::Sandbox::User="$(id -un)" \
        -o Dir::State="$work/apt" -o Dir::State::status=/dev/null -o Dir::Cache="$work/apt" "$@"
}
apt_for_arm update
apt_for_arm install -y --download-only --no-install-recommends python3 libpython3-dev libstdc++6
for package in "$work"/apt/archives/*.deb; do dpkg-deb -x "$package" "$root"; done
version=$(readlink "$root/usr/bin/python3" | sed 's/python//')

"$1" -m pip install -q --target "$work/site" --only-binary :all: --python-version "$version" \
    --platform manylinux_2_28_aarch64 --platform manylinux2014_aarch64 numpy scipy threadpoolctl pytest

# pip builds from the sdist, so that no object file of this machine's own kind is reused.
"$1" -m pip install -q build
"$1" -m build -q --sdist --outdir "$work" .
CC=aarch64-linux-gnu-gcc LDSHARED="aarch64-linux-gnu-gcc -shared" SETUPTOOLS_EXT_SUFFIX=.so \
    CFLAGS="-I$root/usr/include/python$version -idirafter $root/usr/include" \
    "$1" -m pip install -q --no-deps --no-cache-dir --target "$work/site" "$work"/*.tar.gz

emulated() {
    PYTHONPATH="$work/site" qemu-aarch64 -cpu cortex-a72 -L "$root" "$root/usr/bin/python3" "$@"
}
emulated -c "import platform; assert platform.machine() == 'aarch64'"
emulated -m pytest -q -p no:cacheprovider tests/core
