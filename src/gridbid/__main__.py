from gridbid.cli import main

main()
