from livoxd.cli import main

main()
