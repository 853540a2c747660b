#!/usr/bin/env bash
# Install a wheel or a source distribution with its dependencies outside the checkout, and use it there.
set -euo pipefail
package=$(realpath "$1")
place=$(mktemp -d)
trap 'rm -rf "$place"' EXIT
cd "$place"
unset PYTHONPATH

"${PYTHON:-python3}" -m venv env
env/bin/python -m pip install --quiet --disable-pip-version-check "$package"
env/bin/mewma-validate reproduce table2 --strict | tail -n 4
# The design page has templates of its own.
env/bin/mewma-validate design -p 2 --arl0 200 --shift 1 --lambda-range 0.1,1 --out design --plot design.pdf
# Without the extra, a proof is refused with the command that installs it. That command must work.
prove=(env/bin/mewma-validate arl -p 2 --lambda 0.5 --threshold 9 --method proof)
message=$("${prove[@]}" 2>&1) && exit 1
eval "env/bin/python -m ${message##*: } --quiet --disable-pip-version-check"
"${prove[@]}" | grep proved
test -s reports/table2/report.html -a -s design/design.html -a -s design.pdf
echo "$(basename "$package") installs and runs."
