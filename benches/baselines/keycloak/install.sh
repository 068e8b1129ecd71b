#!/bin/sh
# Installs a JDK and Keycloak, built for PostgreSQL, into the folder that is named.
set -eu
JDK_VERSION=25.0.2
VERSION=26.7.3
SHA256=77657f30b7e90d70f727712ce1c967f430fd6a5e9f458d32d8c6df0635345f47
mkdir -p "$1"
cd "$1"

# The marker file is written last, so that an interrupted install is repeated.
mark="Keycloak $VERSION, OpenJDK $JDK_VERSION"
[ "$(cat installed 2> /dev/null)" != "$mark" ] || exit 0
rm -rf installed jdk server

micromamba create -y -q -p "$PWD/jdk" -c conda-forge "openjdk=$JDK_VERSION"

mvn -q -B org.apache.maven.plugins:maven-dependency-plugin:3.8.1:copy \
    "-Dartifact=org.keycloak:keycloak-quarkus-dist:$VERSION:tar.gz" "-DoutputDirectory=$PWD"
archive=keycloak-quarkus-dist-$VERSION.tar.gz
echo "$SHA256  $archive" | sha256sum --check --quiet
mkdir server
tar -xzf "$archive" -C server --strip-components 1
rm "$archive"

# Set JAVA_HOME only after Maven has run, since Maven needs the certificates that the system's JDK trusts.
export JAVA_HOME="$PWD/jdk/lib/jvm"
# Keycloak would look for SSSD on the system's D-Bus.
DBUS_SYSTEM_BUS_ADDRESS="unix:path=$PWD/no-bus" server/bin/kc.sh build --db=postgres
echo "$mark" > installed
