#!/bin/sh
# Installs or upgrades livoxd as a systemd service. Safe to run again: it keeps your settings, and
# the old version stays in place until the new one is known to start.
set -eu

usage() {
    cat <<'TEXT'
Usage: sudo deploy/install.sh [--python PATH] [--wheels DIR] [--extras LIST] [--root DIR]

  --python PATH  Python 3.11 or later, outside /home and /root (default: python3)
  --wheels DIR   install offline from the folder that `make wheels` fills
  --extras LIST  for instance: mavlink
  --root DIR     only lay the files out under DIR: no user, no sysctl, no systemctl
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
        --extras) extras="[$2]" ;;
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

umask 022
mkdir -p "$root/opt/livoxd-versions" "$root/etc/livoxd" "$root/etc/sysctl.d" "$root/etc/systemd/system" "$root/usr/local/bin"
versions=$(cd "$root/opt/livoxd-versions" && pwd)
new=$(mktemp -d "$versions/XXXXXX")
trap 'rm -rf "$new"' EXIT
chmod 755 "$new"
"$python" -m venv "$new"
if [ -n "$wheels" ]; then
    "$new/bin/pip" install --quiet --disable-pip-version-check --no-index --find-links "$wheels" "livoxd$extras"
else
    "$new/bin/pip" install --quiet --disable-pip-version-check --constraint "$here/../constraints.txt" "$here/..$extras"
fi
"$new/bin/python" -I -c 'import livoxd.service.service'

settings=$root/etc/livoxd/livoxd.toml
[ -e "$settings" ] || install -m 644 "$here/livoxd.toml" "$settings"
ln -sfnT "$new" "$root/opt/livoxd"
trap - EXIT
ln -sf /opt/livoxd/bin/livoxd "$root/usr/local/bin/livoxd"
install -m 644 "$here"/systemd/*.service "$root/etc/systemd/system/"
buffer=4194304
present=$(cat /proc/sys/net/core/rmem_max)
[ "$present" -le "$buffer" ] || buffer=$present
echo "net.core.rmem_max = $buffer" >"$root/etc/sysctl.d/60-livoxd.conf"

if [ -z "$root" ]; then
    id livoxd >/dev/null 2>&1 || useradd --system --user-group --no-create-home --shell /usr/sbin/nologin livoxd
    sysctl --quiet --load /etc/sysctl.d/60-livoxd.conf
    systemctl daemon-reload
    systemctl enable --quiet livoxd
    if cmp -s "$here/livoxd.toml" "$settings"; then
        echo "Name your sensor in $settings, then run: sudo systemctl start livoxd"
    else
        systemctl restart livoxd
    fi
fi
find "$versions" -mindepth 1 -maxdepth 1 ! -path "$new" -exec rm -rf {} +
echo "Installed $("$new/bin/livoxd" --version)"
