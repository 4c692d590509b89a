# shellcheck shell=bash
# Sourced by the other scripts: the Debian packages that polarline needs, and their installation.

# To build with the `audio` and `sdr` features.
BUILD_PACKAGES=(build-essential pkg-config libasound2-dev libsoapysdr-dev)
# To test as well: the virtual cable, recordings, the coupler's model, the live screen, IP, and exFAT.
TEST_PACKAGES=(pulseaudio libasound2-plugins sox ngspice tmux iproute2 iputils-ping iperf3 direwolf util-linux
    pulseaudio-utils exfat-fuse exfatprogs libcap2-bin)

# Installs those of the named packages that are missing.
install_packages() {
    if ! command -v apt-get >/dev/null; then
        echo "This system has no apt. If the build fails, install its equivalents of: $*" >&2
        return
    fi
    local package missing=() as_root=()
    for package; do
        if [[ $(dpkg-query -W -f '${db:Status-Status}\n' "$package" 2>/dev/null) != installed* ]]; then
            missing+=("$package")
        fi
    done
    ((${#missing[@]})) || return 0
    if ((EUID != 0)); then
        command -v sudo >/dev/null || {
            echo "As root, run: apt-get install ${missing[*]}" >&2
            exit 1
        }
        as_root=(sudo)
    fi
    echo "Installing ${missing[*]}" >&2
    # One unreachable source fails the update, though the packages may still be there to be had.
    "${as_root[@]}" apt-get update -qq || true
    local install=("${as_root[@]}" env DEBIAN_FRONTEND=noninteractive apt-get install -qq --yes
        --no-install-recommends --no-remove -o DPkg::Lock::Timeout=120)
    "${install[@]}" "${missing[@]}" >/dev/null && return
    # Nothing is ever removed, though pulseaudio conflicts with a desktop's PipeWire. The tests that
    # lack a package say so.
    for package in "${missing[@]}"; do
        "${install[@]}" "$package" >/dev/null || echo "Going on without $package" >&2
    done
}

require_cargo() {
    command -v cargo >/dev/null || PATH=$PATH:${CARGO_HOME:-$HOME/.cargo}/bin
    command -v cargo >/dev/null || {
        echo "Rust is missing; install it with rustup, then run this again." >&2
        exit 1
    }
}
