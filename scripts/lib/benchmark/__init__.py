"""Speed and memory of the installed commands, on simulated runs. Started by scripts/benchmark."""
