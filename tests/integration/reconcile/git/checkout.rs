//! The checkout has exactly the stored files, runs nothing, and changes only where a commit does.

use std::os::unix::fs::MetadataExt;

use super::*;

#[test]
#[ignore = "needs git: tests/postgres.sh runs it"]
fn a_commit_rewrites_only_its_own_files_and_may_turn_a_folder_into_a_file() {
    let env = GitEnv::new();
    env.push_file("docs/deep/page.md", "text");
    let server = env.serve();
    let stamp = || {
        fs::metadata(env.path("data/git/checkout/config/main.yaml"))
            .map(|file| (file.ino(), file.ctime_nsec()))
    };
    let before = stamp().unwrap();

    let commit =
        env.push_after("git rm -qr docs; echo text > docs; chmod +x docs; git add -A; git commit -qm file");
    notify(&server);
    await_commit(&server, &commit);
    assert_eq!(env.read("data/git/checkout/docs"), "text\n");
    assert_ne!(fs::metadata(env.path("data/git/checkout/docs")).unwrap().mode() & 0o100, 0);
    assert_eq!(stamp().unwrap(), before);
}

#[test]
#[ignore = "needs git: tests/postgres.sh runs it"]
fn attributes_hooks_submodules_and_odd_names_neither_run_nor_block_the_commit() {
    let env = GitEnv::new();
    let marker = env.path("has-run");
    let touch = format!("touch {}", marker.display());
    env.write("home/hooks/reference-transaction", format!("#!/bin/sh\n{touch}\n"));
    env.shell("chmod +x ../home/hooks/*");
    let hooks = env.path("home/hooks");
    env.write(
        "home/.gitconfig",
        format!("[filter \"mark\"]\nsmudge = {touch}\n[core]\nhooksPath = {}\n", hooks.display()),
    );
    env.write("work/.gitattributes", "* filter=mark\n*.yaml export-ignore\n");
    env.push_version(2);
    // The tree `odd` has a link and a folder with one name, and names that no checkout can have.
    let commit = env.push_after(
        r#"file=$(echo text | git hash-object -w --stdin)
        link=$(printf ../config | git hash-object -w --stdin)
        inner=$(printf '100644 blob %s\tintruder.yaml\n' $file | git mktree)
        odd=$({ printf '040000 tree %s\t%s\n' $inner .git $inner .. $inner twin
            printf '120000 blob %s\ttwin\n' $link
            printf '100644 blob %s\t%0300d\n' $file 0
            printf '160000 commit %s\tmodule\n' $(git rev-parse HEAD); } | git mktree)
        root=$({ git ls-tree HEAD; printf '040000 tree %s\todd\n' $odd; } | git mktree)
        git update-ref HEAD $(git commit-tree -p HEAD -m odd $root)"#,
    );

    let home = env.path("home");
    let env = env.with_env("HOME", home.to_str().unwrap());
    let server = env.serve();
    assert_eq!(own_status(&server)["commit"], commit);
    assert_eq!(served_versions(&server), (2, 2));
    assert!(!marker.exists());
    assert_eq!(env.shell("find ../data -name intruder.yaml ! -path '*/odd/twin/*'"), "");
    assert_has(&server.log(), &["is left out"]);
}

#[test]
#[ignore = "needs git: tests/postgres.sh runs it"]
fn a_team_whose_config_files_cannot_be_checked_out_is_held_back_and_loses_nothing() {
    let env = GitEnv::new();
    let good = env.push_file("config/teams/a/clients.yaml", &service("a1", ""));
    let server = env.serve();
    let long_folder = format!("config/teams/a/{}", format!("{}/", "x".repeat(200)).repeat(6));
    for (mode, object, path) in [
        ("160000", good.clone(), "config/teams/a".into()),
        (
            "100644",
            format!("$(git rev-parse {good}:config/teams/a/clients.yaml)"),
            long_folder + "clients.yaml",
        ),
    ] {
        let commit = env.push_after(&format!(
            "git rm -qr --cached config/teams/a; git update-index --add --cacheinfo {mode},{object},{path}
            git commit -qm replace"
        ));
        notify(&server);
        await_commit(&server, &commit);
        let held_back = own_status(&server)["held_back"].take();
        assert_eq!(held_back[0]["team"], "teams/a");
        assert_has(
            text(&held_back[0]["errors"][0]["message"]),
            &["is a Git submodule, or has a config file"],
        );
        server.token_of("a1");

        env.push_after(&format!("git read-tree {good}; git commit -qm restore"));
        notify(&server);
        server.await_config("ok");
    }
}

#[test]
#[ignore = "needs git: tests/postgres.sh runs it"]
fn a_committed_folder_with_the_name_of_the_marker_holds_back_only_its_team() {
    let env = GitEnv::new();
    env.push_file("config/teams/a/.grantry-incomplete/file", "text");
    env.push_after(
        r#"file=$(echo 'clients: []' | git hash-object -w --stdin)
        git update-index --add --cacheinfo 100644,$file,config/teams/a/$(printf %0300d 0).yaml
        git commit -qm long"#,
    );
    assert_eq!(own_status(&env.serve())["held_back"][0]["team"], "teams/a");
}

#[test]
#[ignore = "needs git: tests/postgres.sh runs it"]
fn a_commit_that_describes_a_huge_tree_is_refused_before_it_is_written() {
    let env = GitEnv::new();
    let server = env.serve();
    env.push_after(
        r#"tree=$(printf '100644 blob %s\tfile\n' $(head -c 1000000 /dev/zero | git hash-object -w --stdin) | git mktree)
        for level in 1 2 3 4 5 6 7 8 9; do tree=$(for name in 0 1 2 3 4 5 6 7 8 9; do printf '040000 tree %s\t%s\n' $tree $name; done | git mktree); done
        root=$({ git ls-tree HEAD; printf '040000 tree %s\tdocs\n' $tree; } | git mktree)
        git update-ref HEAD $(git commit-tree -p HEAD -m huge $root)"#,
    );
    notify(&server);
    server.await_config("error");
    assert_has(&server.log(), &["or more than 2 GiB"]);
    assert!(!env.path("data/git/checkout/docs").exists());

    env.push_version(2);
    notify(&server);
    await_version(&server, 2);
}
