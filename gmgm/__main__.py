from gmgm.cli import main

main()
