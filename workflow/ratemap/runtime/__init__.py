"""What Snakemake needs: the targets, the check before a run, and the frame around each job."""
