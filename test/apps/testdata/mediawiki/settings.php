<?php
$siteDir = getenv('SITE_DIR');
require "$siteDir/LocalSettings.php";

// What docs/applications.md tells an operator to set.
$wgUseCdn = true;
$wgCdnServers = is_file("$siteDir/purge-to") ? [file_get_contents("$siteDir/purge-to")] : [];
$wgCdnServersNoPurge = ['127.0.0.1'];

$wgUsePathInfo = true;
$wgCacheDirectory = "$siteDir/cache";
$wgUploadDirectory = "$siteDir/images";
// No outside calls.
$wgPingback = false;
$wgUseInstantCommons = false;
$wgEnableEmail = false;
// A job would purge pages at a moment that no test chose.
$wgJobRunRate = 0;
