from public_data.download import main

main(prog_name="scripts/download")
