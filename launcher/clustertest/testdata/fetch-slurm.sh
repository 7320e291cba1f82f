#!/bin/sh
# Unpacks Debian 13's Slurm 24.11, with all that it depends on, into the directory
# given. It installs nothing. The mirror is the one that apt already uses.
set -eu
mkdir -p "$1"
root=$(cd "$1" && pwd)
apt=$(mktemp -d)
trap 'rm -rf "$apt"' EXIT
mkdir -p "$apt/lists/partial" "$apt/archives/partial"
: >"$apt/status"
# shellcheck disable=SC2016 # apt expands it
mirror=$(apt-get indextargets --format '$(REPO_URI)' 'Origin: Debian' 'Label: Debian' | head -n 1)
echo "deb [signed-by=/usr/share/keyrings/debian-archive-keyring.gpg] ${mirror:?run apt-get update first} trixie main" >"$apt/sources.list"
private_apt() {
	apt-get -qq -o Dir::Etc::SourceList="$apt/sources.list" -o Dir::Etc::SourceParts=- -o Dir::State::Lists="$apt/lists" \
		-o Dir::State::Status="$apt/status" -o Dir::Cache="$apt" -o Acquire::Languages=none "$@"
}
chmod 755 "$apt"
private_apt update
private_apt install --yes --download-only --no-install-recommends slurmctld slurmd slurm-client
for package in "$apt"/archives/*.deb; do
	dpkg-deb -x "$package" "$root"
done
