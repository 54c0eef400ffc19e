#!/bin/sh
# Installs or upgrades livoxd as a systemd service. Safe to run again: it keeps your settings and extras,
# checks the settings with the new version first, and goes back to the old one if the new does not come up.
set -eu

usage() {
    cat <<'TEXT'
Usage: sudo deploy/install.sh [--python PATH] [--wheels DIR] [--extras LIST] [--root DIR]

  --python PATH  Python 3.11 or later, outside /home and /root (default: python3)
  --wheels DIR   install offline from the folder that `make wheels` fills
  --extras LIST  for instance: mavlink. Those already installed are kept, unless LIST starts with none
  --root DIR     only lay the files out under DIR: no user, no sysctl, and no systemctl unless
                 the variable SYSTEMCTL names one
TEXT
}

fail() {
    echo "install.sh: $*" >&2
    exit 2
}

here=$(cd "$(dirname "$0")" && pwd)
python=python3 wheels='' extras='' root=''
while [ $# -gt 0 ]; do
    case $1 in
        -h | --help) usage && exit 0 ;;
        --python | --wheels | --extras | --root) [ $# -gt 1 ] || fail "$1 needs a value; see --help" ;;
        *) fail "unknown option $1; see --help" ;;
    esac
    case $1 in
        --python) python=$2 ;;
        --wheels) wheels=$2 ;;
        --extras) extras=$2 ;;
        --root) root=$2 ;;
    esac
    shift 2
done

"$python" -c 'import sys; sys.exit(sys.version_info < (3, 11))' 2>/dev/null ||
    fail "$python is not Python 3.11 or later; name one with --python (docs/jetson.md says how to get it)"
[ -z "$wheels" ] || ls "$wheels"/livoxd-*.whl >/dev/null 2>&1 || fail "$wheels holds no livoxd wheel; fill it with: make wheels"
if [ -z "$root" ]; then
    [ "$(id -u)" = 0 ] || fail "this needs root; run it with sudo"
    case $("$python" -c 'import os, sys; print(os.path.realpath(sys.executable))') in
        /home/* | /root/*) fail "the service may not read home folders, where $python lives; put Python under /opt" ;;
    esac
fi

systemctl=${SYSTEMCTL:-}
[ -n "$root" ] || systemctl=${systemctl:-systemctl}
settle_s=${SETTLE_SECONDS:-8} # longer than the watchdog takes to notice a hang
settings=$root/etc/livoxd/livoxd.toml
units=$root/etc/systemd/system

# Judged by what is there, so that an extra which was added with pip is kept too.
installed_extras() {
    "$1/bin/python" -I -c '
from importlib.util import find_spec
modules = {"bags": "rosbags", "mavlink": "pymavlink", "plot": "matplotlib", "view": "rerun"}
print(",".join(extra for extra, module in modules.items() if find_spec(module)))'
}

main_pid() {
    "$systemctl" show --property MainPID "$1"
}

# True if the unit starts, and the same process is still running a while later.
comes_up() {
    "$systemctl" restart "$1" || return 1
    pid=$(main_pid "$1")
    sleep "$settle_s"
    "$systemctl" is-active --quiet "$1" && [ "$(main_pid "$1")" = "$pid" ]
}

go_back() {
    ln -sfnT "$old" "$root/opt/livoxd"
    find "$new/old-units" -name '*.service' -exec cp {} "$units/" \;
    [ -n "$systemctl" ] || return 0
    "$systemctl" daemon-reload
    for unit in livoxd $bridge; do
        "$systemctl" restart "$unit" || echo "install.sh: $unit does not start with the old version either" >&2
    done
}

# Whatever ends the script early, a lost SSH session included, leaves the old version in place.
clean_up() {
    set +e
    trap '' HUP INT TERM PIPE
    if [ "$(readlink "$root/opt/livoxd")" = "$new" ]; then
        [ -n "$old" ] || return 0
        go_back
    fi
    rm -rf "$new"
}

umask 022
mkdir -p "$root/opt/livoxd-versions" "$root/etc/livoxd" "$root/etc/sysctl.d" "$units" "$root/usr/local/bin"
versions=$(cd "$root/opt/livoxd-versions" && pwd)
old=$(readlink "$root/opt/livoxd" || true) bridge=''
[ -d "$old" ] || old=''
case $extras in
    none | none,*) extras=${extras#none} ;;
    *) [ -z "$old" ] || extras=$extras,$(installed_extras "$old") ||
        fail "cannot tell which extras $old has; name them, as in: --extras none,mavlink" ;;
esac
extras=$(echo "$extras" | tr ',' '\n' | sed '/^$/d' | sort -u | paste -sd, -)

new=$(mktemp -d "$versions/XXXXXX")
trap clean_up EXIT
trap 'exit 1' HUP INT TERM PIPE
chmod 755 "$new"
"$python" -m venv "$new"
if [ -n "$wheels" ]; then
    "$new/bin/pip" install --quiet --disable-pip-version-check --no-index --find-links "$wheels" "livoxd${extras:+[$extras]}" ||
        fail "$wheels lacks a wheel, so nothing was changed; fill it with: make wheels${extras:+ EXTRAS=$extras}"
else
    "$new/bin/pip" install --quiet --disable-pip-version-check --constraint "$here/../constraints.txt" "$here/..${extras:+[$extras]}"
fi
"$new/bin/python" -I -c 'import livoxd.flight.service.service'
[ -e "$settings" ] || install -m 644 "$here/livoxd.toml" "$settings"
"$new/bin/livoxd" config --config "$settings" >/dev/null ||
    fail "the new version refuses $settings, so nothing was changed; correct the file and run this again"
# Into the new version's own folder: the service reads that, only root writes to it, and going back finds the old.
env -u NUMBA_CACHE_DIR -u NUMBA_BOUNDSCHECK -u NUMBA_CPU_NAME -u NUMBA_CPU_FEATURES -u NUMBA_DISABLE_JIT \
    "$new/bin/livoxd" compile || fail "the new version cannot compile its kernels, so nothing was changed"
sync -f "$new" # a drone's power is often just pulled

buffer=4194304
present=$(cat /proc/sys/net/core/rmem_max)
[ "$present" -le "$buffer" ] || buffer=$present
echo "net.core.rmem_max = $buffer" >"$root/etc/sysctl.d/60-livoxd.conf"
if [ -z "$root" ]; then
    id livoxd >/dev/null 2>&1 || useradd --system --user-group --no-create-home --shell /usr/sbin/nologin livoxd
    sysctl --quiet --load /etc/sysctl.d/60-livoxd.conf
fi
running=''
if [ -n "$systemctl" ]; then
    ! "$systemctl" is-active --quiet livoxd || running=yes
    ! "$systemctl" is-active --quiet livoxd-mavlink || bridge=livoxd-mavlink
fi

mkdir "$new/old-units"
find "$units" -maxdepth 1 -type f -name 'livoxd*.service' -exec cp {} "$new/old-units/" \;
ln -sfnT "$new" "$root/opt/livoxd"
ln -sf /opt/livoxd/bin/livoxd "$root/usr/local/bin/livoxd"
install -m 644 "$here"/systemd/*.service "$units/"
if [ -n "$systemctl" ]; then
    "$systemctl" daemon-reload
    "$systemctl" enable --quiet livoxd
    if [ -z "$running" ] && cmp -s "$here/livoxd.toml" "$settings"; then
        echo "Name your sensor in $settings, then run: sudo systemctl start livoxd"
    else
        for unit in livoxd $bridge; do
            comes_up "$unit" && continue
            echo "install.sh: $unit does not come up${old:+, so the old version is put back}; see: journalctl -u $unit" >&2
            exit 1
        done
    fi
fi
trap - EXIT
find "$versions" -mindepth 1 -maxdepth 1 ! -path "$new" ! -path "${old:-$new}" -exec rm -rf {} +
echo "Installed $("$new/bin/livoxd" --version)${extras:+, with the extras $extras}"
