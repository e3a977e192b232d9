from benchtools.cli import main

main()
