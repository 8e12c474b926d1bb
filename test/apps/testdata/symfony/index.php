<?php
// A shop in one file: product pages last an hour, prices two seconds, and a cart belongs to one session.

use Symfony\Bundle\FrameworkBundle\FrameworkBundle;
use Symfony\Bundle\FrameworkBundle\Kernel\MicroKernelTrait;
use Symfony\Bundle\TwigBundle\TwigBundle;
use Symfony\Component\DependencyInjection\Loader\Configurator\ContainerConfigurator;
use Symfony\Component\HttpFoundation\RedirectResponse;
use Symfony\Component\HttpFoundation\Request;
use Symfony\Component\HttpFoundation\Response;
use Symfony\Component\HttpKernel\Kernel;
use Symfony\Component\Routing\Loader\Configurator\RoutingConfigurator;
use Twig\Environment;

require 'Symfony/Bundle/FrameworkBundle/autoload.php';
require 'Symfony/Bundle/TwigBundle/autoload.php';
require 'Symfony/Component/Yaml/autoload.php';

class Shop extends Kernel
{
    use MicroKernelTrait;

    public function registerBundles(): iterable
    {
        return [new FrameworkBundle(), new TwigBundle()];
    }

    public function getProjectDir(): string
    {
        return __DIR__;
    }

    public function getCacheDir(): string
    {
        return getenv('SITE_DIR').'/cache';
    }

    public function getLogDir(): string
    {
        return getenv('SITE_DIR').'/log';
    }

    protected function configureContainer(ContainerConfigurator $container): void
    {
        $container->extension('framework', [
            'secret' => getenv('SITE_PASSWORD'),
            'esi' => true,
            'fragments' => true,
            'router' => ['utf8' => true],
            'session' => [
                'storage_factory_id' => 'session.storage.factory.native',
                'handler_id' => 'session.handler.native_file',
                'save_path' => getenv('SITE_DIR').'/sessions',
            ],
        ]);
    }

    protected function configureRoutes(RoutingConfigurator $routes): void
    {
        $routes->add('product', '/product/{id}')->controller('kernel::product');
        $routes->add('add', '/cart/add')->controller('kernel::add')->methods(['POST']);
    }

    public function product(Request $request, Environment $twig, int $id): Response
    {
        $response = new Response($twig->render('product.html.twig', ['id' => $id]));
        $response->setSharedMaxAge(3600)->setEtag("product-$id")->isNotModified($request);

        return $response;
    }

    public function price(int $id): Response
    {
        $file = getenv('SITE_DIR')."/price-$id";

        return (new Response('Price: '.(is_file($file) ? file_get_contents($file) : '10.00')))->setSharedMaxAge(2);
    }

    public function cart(Request $request): Response
    {
        return new Response('Cart: '.($request->hasPreviousSession() ? htmlspecialchars($request->getSession()->get('cart', '')) : 'empty').'.');
    }

    public function add(Request $request): Response
    {
        $request->getSession()->set('cart', $request->request->get('item'));

        return new RedirectResponse('/product/0');
    }
}

$shop = new Shop('prod', false);
$request = Request::createFromGlobals();
$response = $shop->handle($request);
$response->send();
$shop->terminate($request, $response);
