<?php
// Runs before every script. Without it, WordPress would follow the links and read Debian's wp-config.php.
define('ABSPATH', __DIR__ . '/');
