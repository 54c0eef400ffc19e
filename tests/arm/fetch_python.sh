#!/bin/sh
# Unpacks Debian's Python 3.11 for arm64 into a folder. It needs no root, and installs nothing.
set -eu

root=$(realpath -m "$1")
if ! grep -qx VERSION_CODENAME=bookworm /etc/os-release; then
    echo "this takes Python 3.11 from the machine's own package sources: run it on Debian 12, or in its container" >&2
    exit 2
fi

apt=$(mktemp -d)
trap 'rm -rf "$apt"' EXIT
mkdir -p "$apt/lists/partial" "$apt/archives/partial"
touch "$apt/status"
cat > "$apt/conf" <<END
#clear APT::Architectures;
#clear APT::Update;
APT { Architecture "arm64"; Architectures "arm64"; Install-Recommends "false"; Sandbox::User "$(id -un)"; };
Dir { State "$apt"; State::status "$apt/status"; Cache "$apt"; };
Acquire::Languages "none";
Debug::NoLocking "true";
END
apt-get -qq -c "$apt/conf" update
apt-get -qq -c "$apt/conf" install --download-only python3.11 libstdc++6

mkdir -p "$apt/root" "$(dirname "$root")"
for package in "$apt"/archives/*.deb; do
    dpkg-deb --extract "$package" "$apt/root"
done
mv -T "$apt/root" "$root"
