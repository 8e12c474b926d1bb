<?php
define('WP_INSTALLING', true);
$_SERVER['HTTP_HOST'] = getenv('SITE_HOST');
require ABSPATH . 'wp-load.php';
require ABSPATH . 'wp-admin/includes/upgrade.php';

wp_install('Test blog', getenv('SITE_USER'), 'editor@example.com', false, '', getenv('SITE_PASSWORD'));
$wp_rewrite->set_permalink_structure('/%postname%/');
flush_rewrite_rules(false);
// A notification would look up the commenter's address in the DNS.
update_option('comments_notify', 0);
update_option('moderation_notify', 0);

$published = ['post_status' => 'publish', 'post_author' => 1];
foreach (range(0, 9) as $n) {
    wp_insert_post(['post_title' => "Page $n", 'post_content' => "Text of page $n."] + $published);
}
wp_insert_post(['post_title' => 'Protected', 'post_content' => 'Behind a password.', 'post_password' => 'sesame'] + $published);
echo "WordPress $wp_version\n";
