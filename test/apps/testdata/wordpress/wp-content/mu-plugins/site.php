<?php
// No outside calls: WordPress may only send purges.
add_filter('pre_http_request', fn (mixed $answer, array $request): mixed => $request['method'] === 'PURGE' ? $answer : new WP_Error('offline', 'Outside calls are off.'), 10, 2);
add_filter('pre_wp_mail', '__return_true');
// Every visitor has the same address.
add_filter('wp_is_comment_flood', '__return_false', 99);

// Stands for a plug-in that knows its users by a cookie of its own, and sends no Cache-Control.
add_action('wp_footer', function (): void {
    if (isset($_COOKIE['club_member'])) {
        echo 'Club member ', esc_html($_COOKIE['club_member']);
    }
});

// Stands for a purge plug-in that clears the site after each edit.
add_action('save_post', function (): void {
    $file = getenv('SITE_DIR') . '/purge-to';
    if (is_file($file)) {
        wp_remote_request('http://' . file_get_contents($file) . '/.*', [
            'method' => 'PURGE',
            'headers' => ['host' => getenv('SITE_HOST'), 'X-Purge-Method' => 'regex'],
        ]);
    }
});

// Stands for a plug-in that signs a visitor in by a link from a mail, once.
add_action('init', function (): void {
    if (!isset($_GET['link'])) {
        return;
    }
    if (!add_option('used_link_' . md5($_GET['link']), 'yes')) {
        wp_die('This link was already used.', '', ['response' => 410]);
    }
    wp_set_auth_cookie(1);
    wp_redirect(admin_url('profile.php'));
    exit;
});

// Stands for the ActivityPub plug-in, without its option that sends Vary: Accept.
add_action('template_redirect', function (): void {
    if (is_singular() && str_contains($_SERVER['HTTP_ACCEPT'] ?? '', 'application/activity+json')) {
        header('Content-Type: application/activity+json');
        exit(json_encode(['type' => 'Note']));
    }
});
