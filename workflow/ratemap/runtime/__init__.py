"""What Snakemake needs: the targets, each job's options and code digest, the check before a run, and the job frame."""
