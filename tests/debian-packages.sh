#!/usr/bin/env bash
# Usage: debian-packages.sh demo|test|image|image-test
# Installs whichever Debian packages are missing for that `make` target. The tests start servers
# of their own, so no service that comes with a package is started or left enabled.
set -euo pipefail
PATH=$PATH:/usr/sbin:/sbin
python=${PYTHON:-python3}
policy=/usr/sbin/policy-rc.d
missing=()

need() { # PACKAGE CHECK...
    "${@:2}" &>/dev/null || missing+=("$1")
}

installed() {
    [[ $(dpkg-query --show --showformat='${db:Status-Status}' "$1") == installed ]]
}

find_missing_for_demo() {
    need python3-venv "$python" -c 'import ensurepip'
    # The wheels for 32-bit Raspberry Pi OS do not carry their own copies of these libraries.
    if [[ $(dpkg --print-architecture 2>/dev/null) == armhf ]]; then
        for package in libopenblas0 libopenjp2-7 libsndfile1; do
            need "$package" installed "$package"
        done
    fi
}

find_missing_for_tests() {
    for program in chromium gcc git gpsd mosquitto openssl pkg-config promtool shellcheck; do
        need "$program" command -v "$program"
    done
    need mosquitto-clients command -v mosquitto_sub
    need rtl-sdr command -v rtl_tcp
    need systemd command -v systemd-analyze
    need udev command -v udevadm
    need libc6-dev test -e /usr/include/stdio.h
    need libsystemd-dev test -e /usr/include/systemd/sd-daemon.h
    need libusb-1.0-0 "$python" -c 'import ctypes; ctypes.CDLL("libusb-1.0.so.0")'
    need python3-dev "$python" -c 'import sysconfig; open(sysconfig.get_path("include") + "/Python.h")'
}

find_missing_for_image() {
    for package in cpio debian-archive-keyring device-tree-compiler dosfstools e2fsprogs genimage \
        kmod mmdebstrap mtools systemd xz-utils; do
        need "$package" installed "$package"
    done
    [[ $(uname -m) == aarch64 ]] || need qemu-system-arm command -v qemu-system-aarch64
}

find_missing_for_image_test() {
    for package in e2fsprogs mosquitto mtools openssh-client qemu-system-arm socat xz-utils; do
        need "$package" installed "$package"
    done
}

links_that_start_services() {
    { find /etc/systemd/system /etc/rc[2-5S].d -type l 2>/dev/null || true; } | sort
}

restore_services() {
    rm -f "$policy"
    if [[ -e $policy.edgevor || -L $policy.edgevor ]]; then mv "$policy.edgevor" "$policy"; fi
    comm -13 <(echo "$links_before") <(links_that_start_services) | while read -r link; do
        case $link in
        # A K link is how update-rc.d records a disabled service, and upgrades respect it.
        /etc/rc?.d/S*) mv "$link" "${link%/*}/K01${link##*/S??}" ;;
        /etc/systemd/*.wants/* | /etc/systemd/*.requires/*) rm "$link" ;;
        esac
    done
    if [[ -d /run/systemd/system ]]; then systemctl daemon-reload; fi
}

install_as_root() {
    export DEBIAN_FRONTEND=noninteractive
    apt-get -qq update || echo "Some package lists could not be updated. Trying with the rest." >&2
    # Debian 12 has promtool only as a part of the server's package.
    apt-cache show promtool 2>/dev/null | grep '^Version' >/dev/null || set -- "${@/#promtool/prometheus}"
    echo "Installing these Debian packages: $*"

    links_before=$(links_that_start_services)
    if [[ -e $policy || -L $policy ]]; then mv "$policy" "$policy.edgevor"; fi
    trap restore_services EXIT
    printf '#!/bin/sh\nexit 101\n' >"$policy"
    chmod 755 "$policy"
    apt-get -qq -o DPkg::Lock::Timeout=300 install --no-install-recommends "$@"
}

case ${1:-} in
demo) find_missing_for_demo ;;
test) find_missing_for_demo && find_missing_for_tests ;;
image) find_missing_for_image ;;
image-test) find_missing_for_image_test ;;
--as-root)
    install_as_root "${@:2}"
    exit
    ;;
*) echo "usage: $0 demo|test|image|image-test" >&2 && exit 2 ;;
esac

if ((${#missing[@]} == 0)); then
    exit 0
elif ! command -v apt-get >/dev/null; then
    echo "This is not Debian. Install the equivalents of: ${missing[*]}" >&2
    exit 1
elif ((EUID == 0)); then
    install_as_root "${missing[@]}"
elif command -v sudo >/dev/null; then
    echo "Asking sudo for the right to install: ${missing[*]}"
    sudo bash "$0" --as-root "${missing[@]}"
else
    echo "Debian packages are missing (${missing[*]}). As root, run: $0 $1" >&2
    exit 1
fi
